"""Which MPI stack `./run` takes. Environments are real, and their programs and bindings are stand-ins."""

import json
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest
from jobs import ROOT

from mpi_tddft.launcher import borrowing, conda, stack, wheels
from mpi_tddft.launcher.borrowing import Lender
from mpi_tddft.launcher.environment import Environment, SetupError
from mpi_tddft.launcher.mpi import Mpi, find_mpi

BINDINGS = {
    "mpi4py/__init__.py": "__version__ = '4.1.2'",
    "mpi4py/MPI.py": "def get_vendor(): return 'Open MPI', VERSION",
    "petsc4py/__init__.py": "def get_config(): return {'PETSC_DIR': '/own/petsc'}",
    "petsc4py/PETSc.py": "class float64: pass\nScalarType = SCALAR\nclass Sys: hasExternalPackage = bool",
    "slepc4py/__init__.py": "",
    "slepc4py/SLEPc.py": "",
}
CONDA = """#!{python}
import json, shutil, sys
with open({calls!r}, "a") as calls:
    print(json.dumps(sys.argv[1:]), file=calls)
shutil.copytree({source!r}, sys.argv[sys.argv.index("--prefix") + 1], symlinks=True)
"""


def script(path, text):
    path.write_text(text)
    path.chmod(0o755)


def add_bindings(folder, version=(5, 0, 1), scalar="float64"):
    (packages,) = folder.glob("lib/python*/site-packages")
    for name, text in BINDINGS.items():
        (packages / name).parent.mkdir(exist_ok=True)
        (packages / name).write_text(text.replace("VERSION", str(version)).replace("SCALAR", scalar))
    return packages


def conda_environment(folder, **bindings):
    venv.create(folder, symlinks=True)
    add_bindings(folder, **bindings)
    script(folder / "bin/mpirun", "#!/bin/sh\necho 'mpirun (Open MPI) 5.0.1'\n")
    (folder / "conda-meta").mkdir()
    (folder / "etc").mkdir()
    return folder


class Machine:
    """A checkout on a machine whose PATH is `folder`, where pip only takes notes."""

    def __init__(self, folder, monkeypatch):
        self.folder = folder
        self.environment = Environment(folder / "a checkout")
        self.built = []
        venv.create(self.environment.folder, symlinks=True)
        for name in ("constraints.txt", "environment.yml"):
            shutil.copy(ROOT / name, self.environment.root)
        monkeypatch.setenv("MPI_TDDFT_WHEELS", str(folder / "wheels"))
        monkeypatch.setattr(Mpi, "from_distribution", property(lambda mpi: Path(mpi.launcher).parent == folder))
        monkeypatch.setattr(Environment, "pip", self.pip)
        monkeypatch.setattr(wheels, "require_build_tools", lambda _: None)
        monkeypatch.setattr(wheels, "_build", self.build)

    def build(self, _, name, requirement, cache, *__):
        self.built.append(name)
        (cache / f"{name}-1.whl").touch()

    def pip(self, arguments, *_):
        note = self.environment.site_packages / "petsc4py-1.dist-info/direct_url.json"
        if arguments[0] == "install":
            add_bindings(self.environment.folder, version=(4, 1, 4))
            note.parent.mkdir(exist_ok=True)
            note.write_text(Path(arguments[-1]).as_uri())
        else:
            for path in self.environment.site_packages.glob("*4py*"):
                shutil.rmtree(path)

    def add_conda(self, name="micromamba"):
        source = conda_environment(self.folder / "channel")
        calls = str(self.folder / "calls")
        script(self.folder / name, CONDA.format(python=sys.executable, calls=calls, source=str(source)))

    def conda_calls(self):
        calls = self.folder / "calls"
        return [json.loads(line) for line in calls.read_text().splitlines()] if calls.exists() else []

    def set_up(self):
        """The environment that a job takes PETSc from, and the series of its launcher."""
        stack.ensure(self.environment)
        line = [self.environment.python, "-c", "import petsc4py; print(petsc4py.__file__)"]
        home = Path(subprocess.check_output(line, text=True)).parents[4].name
        return home.partition("-")[0], find_mpi(self.environment.variables()["PATH"]).series


OUR_WHEELS = ".venv", (4, 1)
PREBUILT = "conda", (5, 0)
DEBIAN = {"mpirun": "mpirun (Open MPI) 4.1.4", "mpicc": "gcc"}


@pytest.fixture
def machine(site, tmp_path, monkeypatch):
    return Machine(tmp_path, monkeypatch)


def put_first(monkeypatch, folder):
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


def load_a_sites_mpi(machine, monkeypatch):
    (machine.folder / "site").mkdir()
    for name, text in DEBIAN.items():
        script(machine.folder / "site" / name, f"#!/bin/sh\necho '{text}'\n")
    put_first(monkeypatch, machine.folder / "site")


@pytest.mark.parametrize(("program", "programs"), [("micromamba", {}), ("mamba", DEBIAN), ("conda", DEBIAN)])
def test_a_workstation_installs_the_prebuilt_stack_once(site, machine, monkeypatch, program, programs):
    site(**programs)
    machine.add_conda(program)
    assert machine.set_up() == PREBUILT
    put_first(monkeypatch, machine.environment.python.parent)  # as by `source .venv/bin/activate`
    monkeypatch.setattr(stack, "_install", None)
    assert machine.set_up() == PREBUILT
    (call,) = machine.conda_calls()
    assert "--override-channels -c conda-forge python=3." in " ".join(call)
    assert {"openmpi", "mpi4py", "petsc4py", "slepc4py"} < {word.partition("=")[0] for word in call}
    assert machine.built == []


def test_a_stack_that_is_already_built_is_used(site, machine):
    site(**DEBIAN)
    assert machine.set_up() == OUR_WHEELS
    assert len(machine.built) == 5
    shutil.rmtree(machine.environment.folder)
    venv.create(machine.environment.folder, symlinks=True)
    machine.add_conda()
    assert machine.set_up() == OUR_WHEELS
    assert (len(machine.built), machine.conda_calls()) == (5, [])


@pytest.mark.parametrize("sign", ["LOADEDMODULES", "SLURM_JOB_ID", "MPIEXEC", "PETSC_CONFIGURE_OPTIONS", "sbatch"])
def test_a_cluster_or_a_choice_of_the_user_gets_a_build(site, machine, monkeypatch, sign):
    site(**DEBIAN)
    machine.add_conda()
    site(sbatch="") if sign == "sbatch" else monkeypatch.setenv(sign, "mpirun")
    assert machine.set_up() == OUR_WHEELS
    assert machine.conda_calls() == []


def test_a_sites_mpi_displaces_the_prebuilt_one(machine, monkeypatch):
    machine.add_conda()
    assert machine.set_up() == PREBUILT
    with monkeypatch.context() as module:
        load_a_sites_mpi(machine, module)
        assert machine.set_up() == OUR_WHEELS
    assert machine.set_up() == PREBUILT
    assert len(machine.conda_calls()) == 1


def test_mpiexec_asks_for_the_systems_mpi_after_all(site, machine, monkeypatch):
    site(**DEBIAN)
    machine.add_conda()
    assert machine.set_up() == PREBUILT
    monkeypatch.setenv("MPIEXEC", "mpirun")
    assert machine.set_up() == OUR_WHEELS


def test_a_forgotten_module_leaves_the_installed_wheels(machine, monkeypatch):
    with monkeypatch.context() as module:
        load_a_sites_mpi(machine, module)
        machine.set_up()
    with pytest.raises(SetupError, match="no MPI library"):
        machine.set_up()
    assert wheels.are_installed(machine.environment)


def test_building_is_the_fallback(site, machine, capsys):
    site(**DEBIAN)
    script(machine.folder / "micromamba", "#!/bin/sh\necho no network; exit 1\n")
    assert machine.set_up() == OUR_WHEELS
    assert "no network" in capsys.readouterr().err


@pytest.mark.parametrize("how", ["activated", "PYTHON", "shim"])
def test_the_users_environment_is_used(site, machine, monkeypatch, how):
    site(**DEBIAN)
    machine.add_conda()
    programs = conda_environment(machine.folder / "users") / "bin"
    if how == "activated":
        put_first(monkeypatch, programs)
    elif how == "PYTHON":
        monkeypatch.setenv("PYTHON", str(programs / "python"))
    else:
        script(machine.folder / "python3", f'#!/bin/sh\nexec {programs / "python"} "$@"\n')
    assert machine.set_up() == ("users", (5, 0))
    assert (machine.built, machine.conda_calls()) == ([], [])
    as_pip_sees_it = subprocess.run([machine.environment.python, "-Ic", "import petsc4py"], capture_output=True)
    assert b"No module named" in as_pip_sees_it.stderr


def test_a_stack_that_the_user_put_into_venv_is_used(site, machine):
    site(**DEBIAN)
    add_bindings(machine.environment.folder, version=(4, 1, 4))
    assert machine.set_up() == (".venv", (4, 1))
    assert machine.built == []


@pytest.mark.parametrize("cause", ["real, double-precision", "the launcher is of version 4.1"])
def test_an_environment_that_does_not_fit_is_passed_over(machine, monkeypatch, capsys, cause):
    bindings = {"scalar": "complex", "version": (4, 1, 4)} if "real" in cause else {}
    put_first(monkeypatch, conda_environment(machine.folder / "users", **bindings) / "bin")
    load_a_sites_mpi(machine, monkeypatch)
    assert machine.set_up() == OUR_WHEELS
    assert cause in capsys.readouterr().err.split("AssertionError")[1]


def test_venv_gets_its_own_python_back_when_the_lender_is_deleted(machine):
    environment = machine.environment
    own = environment.python.resolve()
    lender = machine.folder / "python"
    lender.touch()
    environment.step("mpi", "key", lambda: borrowing.borrow(environment, Lender(lender, lender, []), Mpi("mpirun", "")))
    borrowing.recover(environment)
    assert environment.python.with_name("python3").resolve() == lender
    assert f"home = {machine.folder}\n" in (environment.folder / "pyvenv.cfg").read_text()
    lender.unlink()
    borrowing.recover(environment)
    assert environment.python.resolve() == own
    assert not environment.python.with_name("mpirun").exists() and not (environment.state / "mpi.done").exists()
    subprocess.run([environment.python, "-c", "import json"], check=True)


def test_the_prebuilt_stack_is_of_the_pinned_series(site):
    pins = wheels.requirements(ROOT / "constraints.txt")
    listed = dict(one.split("=")[:2] for one in conda.specifications(ROOT))
    for name in ("mpi4py", "petsc", "petsc4py", "slepc4py"):
        assert pins[name].startswith(f"{name}=={listed[name].removesuffix('.*')}.")
