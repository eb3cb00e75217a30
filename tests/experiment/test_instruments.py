"""One band, in the layouts that instruments write. Each file also holds curves that are not the one that is wanted."""

import logging
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpi_tddft.errors import InputError
from mpi_tddft.experiment.dielectric import read_dielectric
from mpi_tddft.experiment.measured import read_measured

NM = np.arange(600.0, 299, -25)
BAND = 0.05 + 0.9 * np.exp(-(((NM - 425) / 60) ** 2))
CD = 12 * (NM - 425) / 60 * np.exp(-(((NM - 425) / 60) ** 2))
BLANK = 0.01 + 3 / NM
PERCENT = 100 * 10**-BAND
VOLTS = 900 - NM


def table(*columns):
    """With | between the cells. A short column ends in empty ones."""
    rows = range(max(map(len, columns)))
    return "".join("|".join(f"{one[n]:.9g}" if n < len(one) else "" for one in columns) + "\n" for n in rows)


CHIRASCAN = (
    "ProDataCSV\n\nRemarks:\n#Time per point: 1 s\n\nAvailable Dimensions:|1\n"
    "Wavelength|Wavelength: 300nm - 600nm|Step Size: 25nm\n\nAvailable Properties: |3\nHV|\nAbsorbance|\n\nData:\n\n"
)
BLOCKS = CHIRASCAN + "".join(
    f"Wavelength|\n{name}\n{table(NM, values)}\n"
    for name, values in {"HV": VOLTS, "CircularDichroism": CD, "Absorbance": BAND, "SE": BLANK, "Count": VOLTS}.items()
)
REPEATS = CHIRASCAN + "".join(
    f"{name}\nWavelength|Repeat\n|0|1|2|\n{table(NM, values + 0.01, values - 0.01, 0 * NM)}\n"
    for name, values in {"CircularDichroism": CD, "HV": VOLTS, "Absorbance": BAND}.items()
)
JASCO = (
    "TITLE|sol 3\nDATA TYPE|\nORIGIN|JASCO\nXUNITS|NANOMETERS\nYUNITS|CD[mdeg]\nY2UNITS|HT[V]\nY3UNITS|ABSORBANCE\n"
    f"FIRSTX|600\nNPOINTS|13\nXYDATA\n{table(NM, CD, VOLTS, BAND)}\n##### Extended Information\n[Comments]\n"
    "Creation date|2024/03/12 10:15\nBandwidth|1.00 nm\nAccumulations|3\nPhotometric mode|CD, HT, Abs\n"
)
CARY = (
    "Baseline 100%T||Baseline 0%T||gold sol||silver sol||\n" + "Wavelength (nm)|Abs|Wavelength (nm)|%T|" * 2 + "\n"
    f"{table(np.arange(900.0, 199, -25), np.full(29, 0.02), NM, BLANK, NM, BAND, NM[:5], PERCENT[:5] / 10)}\n"
    "gold sol|\nCollection Time: 3/12/2024 9:14:12 AM\nStart (nm)   600.0\nY Mode   Abs\n<Current Wavelength> | 300\n"
)
OCEAN = "Data from {}__0__01.txt Node\n\nXAxis mode: Wavelengths\nNumber of Pixels in Spectrum: 13\n"
OCEAN += ">>>>>Begin Spectral Data<<<<<\n{}>>>>>End Spectral Data<<<<<\n"
AVANTES = "sol\nIntegration time [ms]: 40\nData measured with spectrometer [name]: 01U1" + "\0" * 40 + "\n"

ABSORPTION = {
    "Cary": CARY,
    "Jasco": JASCO,
    "Jasco, %T": f"TITLE|\nXUNITS|NANOMETERS\nYUNITS|%T\nXYDATA\n{table(NM, PERCENT)}",
    "Chirascan": BLOCKS,
    "Chirascan, repeats": REPEATS,
    "Shimadzu": f'"sol.spc - RawData"\n"Wavelength nm."|"T%"\n{table(NM, PERCENT)}',
    "Avantes": AVANTES
    + "Wave   |Sample   |Dark     |Reference|Transmittance\n[nm]   |[counts] |[counts] |[counts] |[%]\n\n"
    + table(NM, 90 * PERCENT, VOLTS, 9000 + VOLTS, PERCENT)
    + "0|0|0|0|0\n" * 20
    + "\0" * 100,
    "Ocean Optics": OCEAN.format("Absorbance", table(NM, BAND)),
    "Ocean Optics, %T": OCEAN.format("sol_Transmission", table(NM, PERCENT)),
    "one axis": f"Wavelength|Blank|Ag 20 nm|Ag 40 nm\n{table(NM, BLANK, BAND, 2 * BAND)}",
    "numbers as names": f"Wavenumber (cm-1)|20|30\n{table(1e7 / NM, BAND, 2 * BAND)}",
    "no name for the axis": f"|reference|sol\n{table(NM, BLANK, BAND)}",
    "titles above": f"Sample|blank|sol\nWavelength (nm)|Abs|Abs\n{table(NM, BLANK, BAND)}",
    "titles below": f"Wavelength|Transmittance|\nnm|%|%\n|solvent|sol\n{table(NM, 99 + BLANK, PERCENT)}",
    "signals first": f"Abs blank|nm|Abs|nm\n{table(BLANK, NM + 10, BAND, NM)}",
    "blocks": f"Sample: blank\nnm|Abs\n{table(NM, BLANK)}\nSample: sol\nnm|%T\n{table(NM, PERCENT)}",
    "blocks under one header": f"nm|%T\nbaseline\n{table(NM, 99 + BLANK)}sol\n{table(NM, PERCENT)}",
    "blocks under remarks": f"# blank\n{table(NM, BLANK)}# sol\n{table(NM, BAND)}",
    "sweeps": f"nm|Abs\n{table(NM, BAND)}\n{table(NM - 5, BLANK)}",
    "a column of samples": "sample|nm|Abs\n"
    + "".join(f"blank|{x:g}|{b:.9g}\nsol|{x:g}|{a:.9g}\n" for x, b, a in zip(NM, BLANK, BAND, strict=True)),
    "replicates": f"nm|rep 1|rep 2\n{table(NM, BAND + BLANK, BAND - BLANK)}",
    "units in a preamble": f"X units: µm\nMeasuring mode: Transmittance\n\n{table(NM / 1000, PERCENT / 100)}",
    "units on one line": f"Units: Angstrom, %T\n{table(NM * 10, PERCENT)}",
    "a fraction": f"nm|T\n{table(NM, PERCENT / 100)}",
    "a temperature": f"nm|T|HT (V)|Abs error|Abs (1 mmol/L)\n{table(NM, 25 + BLANK, VOLTS, BLANK, BAND)}",
    "a list of peaks": f"Peaks\nNo.|nm|Abs\n1|425|0.95\n2|300|0.06\n\nnm|Abs\n{table(NM, BAND)}",
    "titles over dates": f"blank\n10:15\nnm|Abs\n{table(NM, BLANK)}sol\n10:16\nnm|Abs\n{table(NM, BAND)}",
    "a unit in a sentence": f"Wavelengths are in Angstrom\nWavelength|T_sample\n{table(10 * NM, PERCENT)}",
    "a column of notes": f"blank||sol||notes\nnm|Abs|nm|Abs\n{table(NM, BLANK, NM, BAND)}",
    "two axes": f"Wavelength|Energy (eV)|sol\n{table(NM, np.round(1240 / NM, 1), BAND)}",
    "opaque": f"nm|%T\n{table(NM, PERCENT)}275|0\n250|-0.02\n",
}
DICHROISM = {
    "Jasco": JASCO,
    "Chirascan": BLOCKS,
    "Chirascan, repeats": REPEATS,
    "ΔA": f"nm|Abs|ΔA\n{table(NM, BAND, CD / 32982)}",
    "degrees": f"nm|Ellipticity (deg)\n{table(NM, CD / 1000)}",
    "no names": table(NM, CD),
}


def saved(tmp_path, text, separator=",", encoding="utf-8"):
    (tmp_path / "a.txt").write_bytes(text.replace("|", separator).encode(encoding))
    return tmp_path / "a.txt"


def workbook(path, sheets):
    """The least that makes an xlsx file."""

    def cell(text, place):
        if text.removeprefix("-")[:1].isdigit():
            return f'<c r="{place}"><v>{text}</v></c>'
        return f'<c r="{place}" t="inlineStr"><is><t>{escape(text)}</t></is></c>' if text else ""

    schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(path, "w") as file:
        names = links = ""
        for n, (name, text) in enumerate(sheets.items(), 1):
            rows = [
                "".join(cell(word, f"{chr(65 + k)}{row}") for k, word in enumerate(line.split("|")))
                for row, line in enumerate(text.replace("\0", "").replace('"', "").split("\n"), 1)
            ]
            data = "".join(f"<row>{row}</row>" for row in rows)
            file.writestr(f"xl/worksheets/sheet{n}.xml", f"<worksheet><sheetData>{data}</sheetData></worksheet>")
            names += f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>'
            links += f'<Relationship Id="r{n}" Type="{schema}/worksheet" Target="worksheets/sheet{n}.xml"/>'
        file.writestr("xl/workbook.xml", f'<workbook xmlns:r="{schema}"><sheets>{names}</sheets></workbook>')
        file.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        main = f'<Relationship Id="r" Type="{schema}/officeDocument" Target="xl/workbook.xml"/>'
        file.writestr("_rels/.rels", f"<Relationships>{main}</Relationships>")
    return path


def assert_is(measured, values):
    np.testing.assert_allclose([measured.energies_w, measured.values_w], [1239.842 / NM, values], rtol=2e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "form"), [*(("absorption", form) for form in ABSORPTION), *(("dichroism", form) for form in DICHROISM)]
)
def test_exports_however_they_are_saved(kind, form, tmp_path):
    text, values = (ABSORPTION[form], BAND) if kind == "absorption" else (DICHROISM[form], CD)
    width = max(line.count("|") for line in text.split("\n"))
    padded = "\r\n".join(line + "|" * (width - line.count("|")) for line in text.split("\n"))
    for version, separator, encoding in (
        (text, ",", "utf-8"),
        (text.upper(), "\t", "utf-16"),
        (text.lower().replace("\n", "\r"), ";", "utf-8-sig"),
        (padded, ",", "utf-8"),
        (padded.replace(".", ","), ";", "utf-8"),
    ):
        measured = read_measured(saved(tmp_path, version, separator, encoding), kind)
        assert_is(measured, values)
        assert not measured.molar
    assert_is(read_measured(workbook(tmp_path / "a.xlsx", {"Sheet1": text}), kind), values)


@pytest.mark.parametrize(
    ("kind", "name", "values"),
    [
        ("absorption", "log ε", np.log10(BAND)),
        ("absorption", "lg(epsilon / M-1 cm-1)", np.log10(BAND)),
        ("absorption", "ln ε", np.log(BAND)),
        ("absorption", "ε (10⁴ M⁻¹ cm⁻¹)", BAND / 1e4),
        ("absorption", "ε × 10^-3 (L/(mol cm))", BAND / 1e3),
        ("absorption", "ε (mM-1 cm-1)", BAND / 1e3),
        ("absorption", "ε (m²/mol)", BAND / 10),
        ("dichroism", "Molar ellipticity (deg cm2/dmol)", 3298.2 * CD),
        ("dichroism", "[θ] (10^3 deg cm² dmol⁻¹)", 3.2982 * CD),
        ("dichroism", "Mol. Ellip.", 3298.2 * CD),
        ("dichroism", "Mol. CD", CD),
        ("dichroism", "Δε", CD),
        ("dichroism", "delta_epsilon", CD),
    ],
)
def test_molar_quantities(kind, name, values, tmp_path):
    measured = read_measured(saved(tmp_path, f"nm|{name}\n{table(NM, values)}"), kind)
    assert_is(measured, BAND if kind == "absorption" else CD)
    assert measured.molar


def test_the_sample_is_named_and_can_be_chosen(tmp_path, caplog):
    path = saved(tmp_path, CARY)
    with caplog.at_level(logging.WARNING, "mpi_tddft"):
        assert read_measured(path).sample == "gold sol, Abs"
    (warning,) = caplog.messages
    assert "'gold sol, Abs' is taken" in warning and "4: 'silver sol, %T'" in warning
    for sample in ("Silver sol", "silv", 4, "4"):
        assert read_measured(path, sample=sample).values_w == pytest.approx(BAND[:5] + 1)
    assert read_measured(path, sample="Baseline 100%T").values_w == pytest.approx([0.02] * 29)
    for sample in ("sol", "copper", 0, "5", ""):
        with pytest.raises(InputError, match="3: 'gold sol, Abs'; 4: 'silver sol"):
            read_measured(path, sample=sample)


def test_a_repeat_a_detector_and_a_numbered_sample_can_be_chosen(tmp_path):
    assert_is(read_measured(saved(tmp_path, REPEATS), "dichroism", "2"), CD - 0.01)
    assert_is(read_measured(saved(tmp_path, BLOCKS), "dichroism", "HV"), VOLTS)
    path = saved(tmp_path, f"nm|2|1\n{table(NM, BAND, BLANK)}")
    assert_is(read_measured(path, sample="2"), BAND)
    assert_is(read_measured(path, sample=2), BLANK)


def test_the_sheets_of_a_workbook(tmp_path):
    sheets = {"notes": "made on Monday", "blank": f"nm|Abs\n{table(NM, BLANK)}", "sol": "\n\n|nm|Abs\n"}
    sheets["sol"] += "".join(f"|{line}\n" for line in table(NM, BAND).split())
    path = workbook(tmp_path / "a.xlsx", sheets | {"film": "eV|n|k\n2|0.5|2\n4|1.5|1"})
    assert_is(read_measured(path), BAND)
    assert_is(read_measured(path, sample="blank"), BLANK)
    assert read_dielectric(path).epsilon_w == pytest.approx([-3.75 + 2j, 1.25 + 3j])
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="nor a workbook"):
        read_measured(path)


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        ("absorption", f"nm|CD (mdeg)|HT (V)|extra\n{table(NM, CD, VOLTS, BAND)}", r"1: 'extra'.*'CD \(mdeg\)'"),
        ("dichroism", CARY, "nothing that is named as dichroism.*gold sol"),
        ("absorption", f"nm|R%\n{table(NM, PERCENT)}", "reflectance"),
        ("absorption", f"Wave|Sample|Dark\n[nm]|[counts]|[counts]\n{table(NM, VOLTS, VOLTS)}", "detector"),
        ("absorption", OCEAN.format("USB4F01", table(NM, PERCENT)), "does not say whether"),
        ("absorption", f"A sol in transmission\n{table(NM, PERCENT / 100)}", "does not say whether"),
        ("absorption", f"nm|T\n{table(NM, 295 + BLANK)}", "round 295"),
        ("absorption", f"nm|log ε\n{table(NM, 1e4 * BAND)}", "do not fit that name"),
        ("absorption", f"XUNITS|Time[sec]\nYUNITS|Abs\nXYDATA\n{table(NM, BAND)}", "no usable columns"),
        ("dichroism", f"CircularDichroism\nTemperature|Wavelength\n|260|250\n{table(NM / 20, CD, CD)}", "no usable"),
        ("absorption", "nm|Abs\n400|0.1\n401|0.2\nlamp|changed\n402|0.2\n", "line 4"),
        ("absorption", "nm|Abs\n400|0.1\n401|0\0\0\0\0.2\n402|0.2\n", "damaged"),
        ("emission", CARY, "absorption or dichroism"),
    ],
)
def test_a_meaning_in_doubt_is_refused(kind, text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read_measured(saved(tmp_path, text), kind)


@given(st.lists(st.sampled_from([*'019|||\n\n\n .-#"', "nm", "%T", "Abs", "Wavelength", "400|1\n500|2\n", "XUNITS"])))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = saved(tmp_path_factory.getbasetemp(), "".join(pieces))
    try:
        measured = read_measured(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite(measured.values_w).all() and (np.diff(measured.energies_w) >= 0).all()
