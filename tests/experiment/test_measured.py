import numpy as np
import pytest
from jobs import call
from synthetic import oscillator_result

from mpi_tddft.commands.plot import chosen_scales
from mpi_tddft.experiment.measured import Measured, read_measured
from mpi_tddft.job.results import write_result
from mpi_tddft.observables.spectrum import spectra_figure

ENERGIES, VALUES = 1239.842 / np.array([1000.5, 400, 310]), [0.125, 1.5, 0.25]
FORMS = {
    "plain": "wavelength_nm,absorbance\n310,0.25\n400,1.5\n1000.5,0.125\n",
    "German": "Probe 12; 3; 2024\n\nWellenlänge (nm);Extinktion\n1.000,5;0,125\n400;1,5\n310;0,25\n;\nEnde",
    "quoted": '"Wavelength (nm)","Abs"\n"310","0,25"\n"400","1,5"\n"1000,5","0,125"\n',
    "no header": "310  0,25\n400 1,5\n1000,5 1,25E-1\n",
    "signal first": "No.\tAbs at 20 °C\tE / eV\n1\t0.125\t1.239222\n2\t1.5\t3.099605\n3\t0.25\t3.99949\n",
    "units below": "sample,,\nWavelength,Blank,Abs\nµm,,\n0.31,1,0.25\n0.35,1,#N/A\n0.4,1,1.5\n1.0005,1,0.125",
    "spectrometer": "XUNITS\tNANOMETERS\nNPOINTS\t3\nXYDATA\n310\t0.25\n400\t1.5\n1000.5\t0.125\n\nSpeed\t400",
    "transmittance": "# wavenumber (cm-1), %T\n9995.0025, 74.98942\n25000, 3.162278\n32258.065, 56.23413\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_spectrum(form, tmp_path):
    (tmp_path / "a.csv").write_text(FORMS[form], encoding="utf-16" if form == "German" else "utf-8")
    measured = read_measured(tmp_path / "a.csv")
    np.testing.assert_allclose([measured.energies_w, measured.values_w], [ENERGIES, VALUES], rtol=1e-5)
    assert not measured.molar


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name;colour\nsilver;yellow\ngold;red\n", "no usable columns"),
        ("time (s),temperature\n1,300\n2,301\n", "no usable columns"),
        ("1 400 0.1\n2 401 0.2\n", "no usable columns"),
        ("nm,abs\n400,5,0,1\n401,5,0,2\n", "semicolons"),
        ("nm;abs\n400;0.1\n401;0.2\n402;over\n403;0.2", "line 4"),
        ("nm;abs\n400 nm;0.1\n401;0.2\n402;0.3", "line 2"),
        ("10 0.1\n100 0.2\n", "unit"),
        ("energy (eV),abs\n400,0.1\n500,0.2\n", "covers 400 to 500 eV"),
    ],
)
def test_what_cannot_be_used_gets_one_message(text, words, results, tmp_path, capsys):
    (tmp_path / "a.csv").write_text(text)
    assert call("plot", results, "--measured", tmp_path / "a.csv", "--output", tmp_path) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line and not list(tmp_path.glob("*.png"))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    write_result(oscillator_result(), folder := tmp_path_factory.mktemp("results"))
    return folder


@pytest.mark.parametrize(("name", "peak"), [("ε (M⁻¹ cm⁻¹)", 1000.0), ("absorbance", None)])
def test_a_molar_signal_keeps_its_size_and_any_other_is_scaled(name, peak, tmp_path):
    spectrum = oscillator_result().spectrum
    (tmp_path / "a.csv").write_text(f"nm;{name}\n300;10\n364,66;1000\n500;10\n", encoding="utf-8")
    ours, theirs = (
        spectra_figure({"run": spectrum}, None, chosen_scales("NM", "molar", tmp_path / "a.csv")).axes[0].lines
    )
    top = ours.get_ydata().argmax()
    # 1 Å² is 26,154 L/(mol cm).
    assert ours.get_xydata()[top] == pytest.approx([364.66, 26154 * spectrum.cross_section_w[68]], rel=1e-3)
    assert theirs.get_xydata()[1] == pytest.approx([364.66, peak or ours.get_ydata()[top]], rel=1e-3)


def bands(energies):
    return np.exp(-(((energies - 1.8) / 0.15) ** 2)) + 0.2 * (energies - 1) ** 3


def scale(measured, calculated, energies):
    ((_, scaled),) = Measured("a", energies, measured, False).beside(energies, calculated, 1.0).values()
    return scaled[len(energies) // 2] / measured[len(energies) // 2]


def test_a_noisy_edge_does_not_set_the_scale():
    energies = 1239.842 / np.arange(1100, 349, -1)
    noise = np.random.default_rng(1).normal(size=len(energies)) * (energies > 3.3)
    measured = bands(energies) + noise
    assert measured.max() > 1.3 * bands(energies).max()
    assert scale(measured, 7 * bands(energies), energies) == pytest.approx(7, rel=2e-3)


def test_a_band_at_another_energy_keeps_its_height_and_its_sign():
    energies = np.linspace(1, 4, 601)
    measured, calculated = (np.exp(-(((energies - centre) / 0.2) ** 2)) for centre in (2.5, 3.1))
    assert scale(-measured, 7 * calculated, energies) == pytest.approx(7, rel=0.01)
