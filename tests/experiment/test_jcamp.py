import numpy as np
import pytest

from mpi_tddft.errors import InputError
from mpi_tddft.experiment.measured import read_measured

NM = np.arange(550, 399, -10)
VALUES = np.array([-12, 0, 51, 54, 57, 60, *[60] * 9, 45]) / 100
HEAD = (
    "##TITLE= {title}\n##JCAMP-DX=4.24 $$ a remark\n##DATA TYPE=UV/VIS SPECTRUM\n##XUNITS=NANOMETERS\n##YUNITS={y}\n"
    "##XFACTOR=10\n##Y_FACTOR=0.01\n##FIRSTX=550\n##LASTX=400\n##NPOINTS=16\n"
)
TABLES = {
    "plain": "55 -12 0 51 54 $$ a remark\n51 57,60 60 60 60 60 60 60 60 60 60 45",
    "exponents": "55 -1.2E+01 0.0E0 5.1e1 540E-1\n51 57" + " 60" * 10 + " 45",
    "signs": "55-12+0+51+54\n51+57" + "+60" * 10 + "+45",
    "squeezed": "55a2@E1E4\n51E7" + "F0" * 10 + "D5",
    "squeezed and counted": "55a2@E1E4\n51E7F0S0D5",
    "differences": "55a2J2N1L\n52E4LL%%%%%%%%%j5\n40D5",
    "differences and counts": "55a2J2N1LU\n50F0%sj5\n40D5",
    "mixed": "55a2@\n53E1LT\n51E7F0S0\n40D5",
    "one to a line": "\n".join(f"{x / 10:g} {100 * y:.0f}" for x, y in zip(NM, VALUES, strict=True)),
}
PAIRS = [f"{x / 10:.1f},{100 * y:.1f}" for x, y in zip(NM, VALUES, strict=True)]


def block(table, title="dye", y="ABSORBANCE", label="XYDATA=(X++(Y..Y))"):
    return f"{HEAD.format(title=title, y=y)}##{label}\n{table}\n##END=\n"


def read(tmp_path, text, **choice):
    (tmp_path / "a.jdx").write_text(text)
    return read_measured(tmp_path / "a.jdx", **choice)


@pytest.mark.parametrize(
    "text",
    [
        *map(block, TABLES.values()),
        block("; ".join(PAIRS), label="XYPOINTS=(XY..XY)"),
        block("\n".join(PAIRS).replace(".0", ""), label="xy points= (XY..XY)"),
        block("\n".join(PAIRS).replace(",", ", ").replace(".", ","), label="XYPOINTS=(XY..XY)"),
    ],
    ids=[*TABLES, "pairs", "whole numbers", "decimal commas"],
)
def test_forms_of_one_table(text, tmp_path):
    measured = read(tmp_path, text)
    np.testing.assert_allclose([measured.energies_w, measured.values_w], [1239.842 / NM, VALUES], rtol=1e-6)


def test_blocks_are_samples(tmp_path):
    text = "##TITLE=series\n##DATA TYPE=LINK\n##BLOCKS=3\n" + block("55A0S6", "blank") + block(TABLES["mixed"])
    text += block("55CS6", "standard", "Logarithm epsilon").replace("0.01", "1") + "##END=\n"
    assert read(tmp_path, text).values_w == pytest.approx(VALUES)
    standard = read(tmp_path, text, sample="standard")
    assert standard.molar and standard.values_w == pytest.approx([1000] * 16)


def test_spectrasuite_gives_counts(tmp_path):
    counts = {"PROCESSED": "55B00S6", "DARK": "55A00S6", "REFERENCE": "55A100S6"}
    title = "SPECTRASUITE EXPORTED SPECTRA: {} SPECTRUM"
    text = "".join(block(table, title.format(role), "Transmission (%)") for role, table in counts.items())
    assert read(tmp_path, text).values_w == pytest.approx([1] * 16)


def test_a_missing_ordinate_is_left_out(tmp_path):
    assert read(tmp_path, block("55?@E1E4\n51E7F0S0D5")).values_w == pytest.approx(VALUES[1:])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (block("55a2J2N1LU"), "6 of 16"),
        (block("55a2J2N1LU\n50F1%sj5\n40D5"), "line 13 does not go on"),
        (block("55J2"), "line 12: 'J2'"),
        (block("55As99999999999"), "repeats"),
        (block(TABLES["mixed"]).replace("##LASTX=400", ""), "LASTX"),
        (block(TABLES["mixed"]).replace("NANOMETERS", "HZ"), "XUNITS=HZ"),
        (block("400,1", label="PEAK TABLE=(XY..XY)"), "Peak tables"),
    ],
)
def test_damage_is_named(text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)
