import re

import pytest
from jobs import ROOT

from mpi_tddft.errors import InputError
from mpi_tddft.study.input import read_study

INPUTS = ROOT / "cluster_inputs"
FIRST = '[[case]]\nstructure = { mackay = "S3L3", relax = true }\n'
SECOND = FIRST + "[[case]]\n"
FIGURE = FIRST + '[[figure]]\nname = "f"\n'


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "study.toml").write_text(text)
        return read_study(tmp_path / "study.toml")

    return read


def test_product_defaults_and_links(read):
    cases = read("""
        [defaults]
        structure.relax = true
        response = { stop_eV = 6, step_eV = 0.1 }
        [[case]]
        response.stop_eV = 8
        product = { structure.mackay = ["S2L2", "S3L3"], ground_state.xc = ["PZ", "PBE"] }
        [[case]]
        structure.mackay = "S3L1"
        cutout_of = "S3L3_{xc}"
        product.ground_state.xc = ["PBE"]
        [[case]]
        name = "last"
        ground_state_of = "previous"
    """).cases
    assert [case.name for case in cases] == ["S2L2_PZ", "S2L2_PBE", "S3L3_PZ", "S3L3_PBE", "S3L1_cutout_PBE", "last"]
    assert [case.job.response.stop_eV for case in cases] == [8, 8, 8, 8, 6, 6]
    assert {case.job.response.step_eV for case in cases} == {0.1}
    assert [(case.parent.index, case.geometry) for case in cases[4:]] == [(4, "cutout"), (5, "cutout")]


def test_identity_follows_only_a_cases_own_results(read):
    child = '[[case]]\nname = "c"\nstructure.mackay = "S3L1"\ncutout_of = "S3L3"\n'
    before = read(FIRST + child).cases[1].identity()
    assert read(FIRST + "response.stop_eV = 5\n" + child + "parallel.threads = 2").cases[1].identity() == before
    assert read(FIRST + child + "response.stop_eV = 5").cases[1].identity() != before
    assert read(FIRST + child.replace('cutout_of = "S3L3"', "")).cases[1].identity() != before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[defaults]", "has no cases"),
        ('[structure]\nmackay = "S2L2"', "mpi-tddft run"),
        ('[case]\nname = "a"', "[[case]]"),
        (FIRST + "[default]", "Did you mean defaults?"),
        (FIRST + "[defaults]\nresponse = 1", "must be a table"),
        (FIRST + "response.stop = 3", "[[case]] 1: unknown key response.stop"),
        (FIRST + FIRST, "two cases are named S3L3"),
        (FIRST + 'name = "../up"', "cannot name"),
        (FIRST + 'name = "export"', "cannot name"),
        (FIRST + 'name = "{xc}"', "no key of this case's product"),
        (FIRST + 'product.ground_state.xc = "PZ"', "must be a list"),
        (FIRST + "product.structure.relax = [true]", "both in the case and in its product"),
        (FIRST + 'strain_from = "previous"', "names no earlier case"),
        (SECOND + 'structure.mackay = "S4L1"\ncutout_of = "S3L3"', "cannot be cut"),
        (SECOND + 'cutout_of = "S3L3"\nstrain_from = "S3L3"', "Keep one"),
        (SECOND + 'structure.file = "a.xyz"\nstrain_from = "S3L3"', "between Mackay particles"),
        (SECOND.replace("true", "false") + 'structure.mackay = "S3L1"\ncutout_of = "S3L3"', "is ideal"),
        (SECOND + 'ground_state_of = "S3L3"\nground_state.xc = "PZ"', "set response.kernel"),
        (FIGURE, "needs a kind"),
        (FIGURE + 'kind = "partials"', "case is missing"),
        (FIGURE + 'kind = "spectra"\ncases = ["S4*"]', "no case matches S4*"),
        (FIGURE + 'kind = "spectra"\ncases = ["S3L3"]\nlabels = ["a", "b"]', "each of the 1 cases"),
        (FIGURE + 'kind = "density"\ncase = "S3L3"\nenergy_eV = 3', "analysis.densities_eV"),
        (FIGURE + 'kind = "partials"\ncase = "S3L3"\nfamily = "atom"', "analysis.partials"),
        (FIGURE + 'kind = "mie"\ndiameter_A = 20\ndata = ["gold.csv"]', "does not exist"),
    ],
)
def test_bad_study(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


def test_examples():
    assert len(read_study(INPUTS / "size_sweep.toml").cases) == 6
    cases = read_study(INPUTS / "koval2016.toml").cases
    assert [case.name for case in cases if case.geometry == "scaled"] == ["S8L8", "S9L9"]
    assert [case.index for case in cases if case.on_request] == [33, 34]
