"""Sweeps against any key: the cases, the table, and what the panels draw."""

import csv

import numpy as np
import pytest
from jobs import ROOT

import mpi_tddft
from mpi_tddft import InputError, cli
from mpi_tddft.study.figures import draw_figure
from mpi_tddft.study.input import read_study
from mpi_tddft.study.record import read_record
from mpi_tddft.study.sweeps import key_value
from mpi_tddft.study.table import table_row

PARTICLE = '[defaults]\nstructure = { shape = "cube", diameter_A = 17, core = { element = "Au", diameter_A = 5 } }\n'
SWEEP = PARTICLE + "[[case]]\nproduct.structure.dimer_gap_A = [4, 5]\n"
FIGURE = '[[figure]]\nname = "f"\n'
WIRES = """
[defaults]
structure = { shape = "rod", element = "Na", diameter_A = 3.5, ghosts = false }
ground_state = { xc = "PZ", basis = "SZP", mesh_cutoff_Ry = 30 }
response = { directions = "xz", stop_eV = 4, step_eV = 0.1, broadening_eV = 0.2 }
emitter.points_A = [6, 0, 0]
[[case]]
product.structure.length_A = [18, 4, 11]
[[figure]]
name = "wires"
panels = [
    { kind = "trend", against = "length_A", direction = "z", window_eV = [0.5, 2.5] },
    { kind = "waterfall", direction = "z" },
    { kind = "map", against = "atoms", per_atom = true },
    { kind = "trend", against = "xc", column = "atoms" },
    { kind = "structure", case = "rod_18" },
    { kind = "map", column = "shift_1" },
    { kind = "waterfall", column = "radiative_1" },
]
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "study.toml").write_text(text)
        return read_study(tmp_path / "study.toml")

    return read


def test_a_product_reaches_into_inner_tables(read):
    study = read(
        PARTICLE
        + '[[case]]\nname = "{core.diameter_A}_{Cu}"\nstructure.alloy.Pd = 0.1\n'
        + "product.structure = { core.diameter_A = [6, 12], alloy.Cu = [0, 0.5] }\n[[case]]\n"
    )
    assert [case.name for case in study.cases] == ["6_0", "6_0.5", "12_0", "12_0.5", "cube"]
    structures = [case.job.structure for case in study.cases]
    assert [(one.core.element, one.core.diameter_A) for one in structures] == [("Au", d) for d in (6, 6, 12, 12, 5)]
    assert [one.alloy for one in structures[2:]] == [{"Pd": 0.1, "Cu": 0}, {"Pd": 0.1, "Cu": 0.5}, {}]
    assert study.key_columns() == ["structure.core.diameter_A", "structure.alloy.Cu"]
    assert key_value(study.cases[-1].job, "structure.alloy.Cu") == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SWEEP + FIGURE + 'kind = "map"\nagainst = "dimer_gap"', "Did you mean dimer_gap_A"),
        (SWEEP + FIGURE + 'kind = "map"\nagainst = "max_iterations"', "Give the whole name"),
        (SWEEP + "product.structure.seed = [1, 2]\n" + FIGURE + 'kind = "waterfall"', "exactly one key"),
        (SWEEP + "[[case]]\n" + FIGURE + 'kind = "map"', "cube has no structure.dimer_gap_A"),
        (SWEEP + 'response.directions = "z"\n' + FIGURE + 'kind = "map"\ndirection = "x"', "no spectrum along x"),
        (SWEEP + FIGURE + 'kind = "map"\ncolumn = "radiative_1"', "no column to draw"),
        (SWEEP + FIGURE + 'kind = "trend"\nagainst = "atoms"\nfit = 3', "inverse diameter"),
        (SWEEP + FIGURE + 'kind = "trend"\ndirection = "z"\ncolumn = "atoms"', "choose a peak"),
        (PARTICLE + "[[case]]\nproduct.structure.alloy.Cu = [0.5, 2]", "above 1"),
        (PARTICLE + "[[case]]\nproduct.structure.diameter_A.x = [1]", "not a table"),
        (PARTICLE + "[[case]]\nstructure.alloy.Cu = 1\nproduct.structure.alloy.Cu = [1]", "set both"),
        (
            '[[case]]\nstructure = { mackay = "S2L2", relax = true }\n'
            '[[case]]\nstructure = { mackay = "S3L3", dimer_gap_A = 4 }\nstrain_from = "S2L2"',
            "plain Mackay",
        ),
    ],
)
def test_bad_sweeps_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_panels_show_each_case_at_its_own_value(read, tmp_path):
    study, output = read(WIRES), tmp_path / "out"
    assert cli.main(["study", str(tmp_path / "study.toml"), "--output", str(output)]) == 0
    table = list(csv.DictReader((output / "table.csv").read_text().splitlines()))
    assert [(row["structure.length_A"], row["atoms"]) for row in table] == [("18", "6"), ("4", "2"), ("11", "4")]

    results = {f"rod_{length}": mpi_tddft.load(output / f"rod_{length}") for length in (4, 11, 18)}
    peaks_eV = [result.summary["peaks_by_direction"]["z"][0]["energy_eV"] for result in results.values()]
    assert peaks_eV[0] > peaks_eV[1] + 0.2 > peaks_eV[2] + 0.4  # a longer wire rings lower
    points = list(csv.DictReader((output / "export" / "sweeps.csv").read_text().splitlines()))[:3]
    np.testing.assert_allclose([float(point["value"]) for point in points], peaks_eV, rtol=1e-5)

    keys = study.key_columns()
    rows = {
        case.name: table_row(case, read_record(case, output), output) | {key: key_value(case.job, key) for key in keys}
        for case in study.cases
    }
    axes = {one.get_title("left")[:3]: one for one in draw_figure(study.figures[0], rows, results).axes}
    np.testing.assert_allclose(axes["(a)"].lines[0].get_xydata(), np.column_stack([(4, 11, 18), peaks_eV]))
    assert axes["(a)"].get_xlabel() == "Length (Å)"
    tops_eV = [line.get_xdata()[line.get_ydata().argmax()] for line in axes["(b)"].lines]
    np.testing.assert_allclose(tops_eV, peaks_eV, atol=0.02)
    highest = [result.spectrum.cross_section_w.max() / len(result.structure.ghost_c) for result in results.values()]
    np.testing.assert_allclose(axes["(c)"].collections[0].get_array().max(axis=1), highest, rtol=0.07)
    assert list(axes["(d)"].lines[0].get_xdata()) == ["PZ"] * 3
    lowest = min(np.nanmin(result.emitter.shift_Pw) for result in results.values())
    assert axes["(f)"].collections[0].get_clim()[0] == lowest < 0
    assert axes["(g)"].lines[0].get_ydata().max() == pytest.approx(
        results["rod_4"].emitter.radiative_Pw.max(), rel=0.03
    )


@pytest.mark.parametrize(
    ("name", "atoms"),
    [
        ("charge_transfer", [26] * 7),
        ("sodium_dimer", [110] * 9),
        ("silver_gold", [55] * 7),
        ("silver_rods", [19, 31, 43, 55, 67]),
    ],
)
def test_the_example_studies_build_their_particles(name, atoms):
    study = read_study(ROOT / "cluster_inputs" / f"{name}.toml")
    assert [(~mpi_tddft.build(case.job).arrays["ghost"]).sum() for case in study.cases] == atoms
