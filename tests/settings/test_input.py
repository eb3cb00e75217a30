import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_tddft.errors import InputError
from mpi_tddft.settings.reading import TABLES, default_name, load_job

KEYS = [f"{table}.{key}" for table, model in TABLES.items() for key in model.model_fields]


def test_a_label_gives_the_papers_settings():
    job = load_job("s4l1")
    assert (job.structure.mackay, job.structure.ghosts, job.ground_state.xc) == ("S4L1", True, "WC")
    energies = job.response.energies_eV()
    assert (len(energies), energies[3], energies[-1]) == (201, 0.15, 10.0)
    assert default_name("s4l1") == default_name(job) == "S4L1"


def test_the_stop_is_included_despite_rounding():
    response = load_job("S2L2", ["response.stop_eV=0.3", "response.step_eV=0.1"]).response
    assert response.energies_eV().tolist() == [0, 0.1, 0.2, 0.3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_paths_start_at_the_job_file_and_overrides_at_the_working_folder(tmp_path, monkeypatch, encoding):
    folder = tmp_path / "mes données"
    folder.mkdir()
    (folder / "a.toml").write_bytes('# Å\r\n[structure]\r\n\tfile = "c.xyz"'.encode(encoding))
    monkeypatch.chdir(tmp_path)
    job = load_job("mes données/a.toml", ["ground_state.ion_files.ag.ghost=g.xml"])
    assert (job.structure.file, job.structure.ghosts) == (folder / "c.xyz", False)
    assert job.ground_state.ion_files == {"Ag.ghost": tmp_path / "g.xml"}


def test_every_kind_of_job_survives_a_dump(tmp_path):
    for name, expected in (("run.FDF", tmp_path.name), ("c.xyz", "c")):
        (tmp_path / name).touch()
        job = load_job(tmp_path / name, ["structure.symmetry=false"])
        assert load_job(job.model_dump(mode="json")).model_dump() == load_job(job).model_dump() == job.model_dump()
        assert default_name(tmp_path / name) == expected


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("ground_state.xc", "pbesol", "PBEsol"),
        ("ground_state.basis", "tzp", "TZP"),
        ("response.kernel", "rpa", "RPA"),
        ("response.kernel", "None", "none"),
        ("response.stop_eV", "8", 8.0),
        ("response.step_eV", ".5", 0.5),
        ("response.directions", "ZX", "xz"),
        ("analysis.partials", "[Layer, atom]", ("layer", "atom")),
        ("analysis.densities_eV", "3.4", (3.4,)),
        ("analysis.groups", "{tip = [1, 2]}", {"tip": (1, 2)}),
        ("structure.relax", "True", True),
        ("parallel.groups", "2", 2),
    ],
)
def test_values_as_people_type_them(key, text, value):
    table, name = key.split(".")
    assert getattr(getattr(load_job("S2L2", [f"{key}={text}"]), table), name) == value


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("response.broadning_eV=1", "mean response.broadening_eV"),
        ("response.step=1", "mean response.step_eV"),
        ("response.xc=PZ", "mean ground_state.xc"),
        ("kernel=PZ", "mean response.kernel"),
        ("respons.kernel=PZ", r"mean response\?"),
        ("response.step_eV", "table.key=value"),
        ("response.step_eV=0,05", "decimal comma. Write 0.05"),
        ("analysis.densities_eV=3,4", "decimal comma"),
        ("response.step_eV=nan", "step_eV = nan"),
        ("analysis.densities_eV=[inf]", "finite"),
        ("response.step_eV=true", "give a number"),
        ("response.step_eV=-1", "greater than"),
        ("response.step_eV=1e-5", "limit is 100,001"),
        ("response.start_eV=11", "below start_eV"),
        ("response.solver=gmers", "mean gmres"),
        ("response.kernel=B3LYP", "RPA or none"),
        ("analysis.transitions_eV=[12]", "outside the computed range"),
        ("analysis.plasmon_window_eV=[5,1]", "rising"),
        ("analysis.groups.tip=[0]", "groups.tip = 0"),
        ("ground_state.field_V_A=0.1", "three components"),
        ("structure.mackay=S3L5", "between 1 and n"),
        ("structure.element=Xx", "not an element"),
        ("structure.file=a.xyz", "Keep one"),
        ("parallel.threads=0", "auto"),
    ],
)
def test_bad_values_name_cause_and_remedy(override, message):
    with pytest.raises(InputError, match=message):
        load_job("S2L2", [override])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no atoms"),
        ("[response]\nstep_eV = 0,05\n", "line 2.*write 0.05"),
        ("[structure]\nmackay = S2L2", "needs straight quotes"),
        ("[ground_state]\nsiesta = 'a.fdf'\nxc = 'WC'", "response.kernel"),
        ("[ground_state]\nsaved = 'a'\n[structure]\nrelax = true", "structure.relax has no effect"),
    ],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "job.toml").write_text(text + "\n# a job\n")
    with pytest.raises(InputError, match=message):
        load_job(tmp_path / "job.toml")


@settings(max_examples=300)
@given(st.sampled_from(KEYS), st.text("0123456789.,-e[]{}='\" naSLxyz~/", max_size=12))
def test_any_override_is_taken_or_refused_in_one_line(key, text):
    try:
        job = load_job("S2L2", [f"{key}={text}"])
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert load_job(job.model_dump(mode="json")).model_dump() == job.model_dump()


@pytest.mark.parametrize(("name", "remedy"), [("a.fullBZ.WFSX", ".fdf file"), ("result.h5", "ground_state.saved")])
def test_an_output_in_place_of_an_input(tmp_path, name, remedy):
    (tmp_path / name).touch()
    with pytest.raises(InputError, match=remedy):
        load_job(tmp_path / name)


def test_one_override_needs_no_list_and_a_number_is_no_job():
    assert load_job(job="S2L2", overrides="response.kernel=RPA").response.kernel == "RPA"
    with pytest.raises(InputError, match="and not int"):
        load_job(13)


def test_every_key_is_described():
    assert all(entry.description for model in TABLES.values() for entry in model.model_fields.values())


def test_reading_a_job_imports_nothing_heavy():
    code = "import sys, mpi_tddft; mpi_tddft.load_job('S2L2', ['ground_state.xc=pz']); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "pyscf", "scipy", "matplotlib"} & set(modules)
