import os
import subprocess
import sys
import sysconfig
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch

import pytest
from jobs import ROOT, execute

from mpi_tddft.launcher import mpi, stack, wheels
from mpi_tddft.launcher.environment import Environment, SetupError
from mpi_tddft.launcher.main import _launch, parse
from mpi_tddft.launcher.mpi import require_build_tools


def find_mpi():
    return mpi.find_mpi(os.environ["PATH"])


def test_the_forms_of_the_command():
    assert parse(["a b.toml", "--overwrite"]) == (1, ["run", "a b.toml", "--overwrite"])
    assert parse(["-n", "4", "study", "s.toml"]) == parse(["-n4", "study", "s.toml"]) == (4, ["study", "s.toml"])
    for arguments in ([], ["-n"], ["-n", "0", "S2L2"], ["-n", "S2L2"], ["-n", "2"]):
        done = subprocess.run([ROOT / "run", *arguments], capture_output=True, text=True, cwd="/")
        assert done.returncode == 2
        assert "usage:" in done.stderr


def test_launch_flags_follow_the_library(site, monkeypatch):
    site(mpirun="HYDRA build details:")
    assert find_mpi().launch(3)[1:] == ["-bind-to", "none", "-n", "3"]
    site(mpirun="mpirun (Open MPI) 4.1.4")
    assert {"--bind-to", "--oversubscribe"} < set(find_mpi().launch(3))
    assert ("--allow-run-as-root" in find_mpi().launch(3)) == (os.geteuid() == 0)
    assert "--quiet" in find_mpi().launch(3)
    site(mpirun="mpirun (Open MPI) 5.0.11")
    assert "--quiet" not in find_mpi().launch(3)
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    assert "--oversubscribe" not in find_mpi().launch(3)


def test_a_missing_mpi_or_compiler_says_what_to_install(site, tmp_path):
    (tmp_path / "constraints.txt").touch()
    with pytest.raises(SetupError, match=r"apt-get install .*libopenmpi-dev.*\n.*micromamba"):
        stack.ensure(Environment(tmp_path))
    site(mpirun="HYDRA build details:")
    with pytest.raises(SetupError, match="libscalapack-mpich-dev"):
        find_mpi().compiler()


def test_missing_build_tools_are_named_before_the_build(site, tmp_path, monkeypatch):
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(tmp_path))
    monkeypatch.setattr(sys, "base_prefix", "/usr")
    with pytest.raises(SetupError, match=r"apt-get install .*libmpich-dev.* python3\.\d+-dev"):
        require_build_tools("mpich")
    (tmp_path / "Python.h").touch()
    with pytest.raises(SetupError, match=r"make was not found.*\n.*build-essential"):
        require_build_tools("mpich")
    site(make="")
    require_build_tools("mpich")


def test_petsc_is_configured_with_the_compilers_and_scalapack_of_one_mpi(site, tmp_path, monkeypatch):
    site(**dict.fromkeys(["mpirun", "mpicc", "mpicxx", "mpifort"], "mpirun (Open MPI) 4.1.4"))
    site(**dict.fromkeys(["mpirun.mpich", "mpicc.mpich", "mpicxx.mpich", "mpifort.mpich"], "HYDRA build details:"))
    for flavour, suffix in (("openmpi", ""), ("mpich", ".mpich")):
        monkeypatch.setenv("MPIEXEC", f"mpirun{suffix}")
        variables = wheels.build_variables(find_mpi())
        options = variables.pop("PETSC_CONFIGURE_OPTIONS").split()
        assert f"--with-scalapack-lib=-lscalapack-{flavour}" in options
        assert f"--with-mpiexec={tmp_path}/mpirun{suffix}" in options
        assert variables == {name.upper(): str(tmp_path / (name + suffix)) for name in ("mpicc", "mpicxx", "mpifort")}


def test_a_sites_petsc_replaces_ours(site, tmp_path, monkeypatch):
    assert list(wheels.requirements(ROOT / "constraints.txt")) == ["mpi4py", "petsc", "petsc4py", "slepc", "slepc4py"]
    monkeypatch.setenv("PETSC_DIR", str(tmp_path))
    with pytest.raises(SetupError, match="holds no PETSc"):
        wheels.requirements(ROOT / "constraints.txt")
    (tmp_path / "include").mkdir()
    (tmp_path / "include/petscversion.h").write_text("#define PETSC_VERSION_MAJOR  3\n#define PETSC_VERSION_MINOR 21\n")
    wanted = list(wheels.requirements(ROOT / "constraints.txt").values())
    assert wanted[1:] == ["petsc4py==3.21.*", "slepc==3.21.*", "slepc4py==3.21.*"]


def test_wheels_are_kept_apart_by_mpi_and_options(site, monkeypatch):
    def folder():
        return wheels.cache_folder(find_mpi(), {}, wheels.build_variables(find_mpi()))

    site(mpirun="mpirun (Open MPI) 4.1.4", mpicc="gcc -L/one")
    folders = [folder(), folder()]
    site(mpicc="gcc -L/two")
    folders.append(folder())
    monkeypatch.setenv("PETSC_CONFIGURE_OPTIONS", "--with-64-bit-indices")
    assert folders[0] == folders[1]
    assert len({*folders, folder()}) == 3


def test_a_step_runs_once_among_rivals_and_again_after_a_failure(tmp_path):
    done = []
    with pytest.raises(ZeroDivisionError):
        Environment(tmp_path).step("a", "key", lambda: 1 / 0)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: Environment(tmp_path).step("a", "key", lambda: done.append(time.sleep(0.2))), range(3)))
    assert len(done) == 1
    Environment(tmp_path).step("a", "another key", lambda: done.append(None))
    assert len(done) == 2


def test_the_launcher_needs_only_the_standard_library():
    code = f"import sys; sys.path.insert(0, {str(ROOT)!r}); import mpi_tddft.launcher.main"
    subprocess.run([sys.executable, "-IS", "-c", code], check=True)


def test_a_wheel_would_hold_every_file_of_the_package():
    patterns = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-data"]["*"]
    data = [path for path in (ROOT / "mpi_tddft").rglob("*.*") if "__pycache__" not in path.parts]
    assert {"babar-weaver.csv", "johnson-christy.csv"} < {path.name for path in data}
    assert [path for path in data if not any(fnmatch(path.name, pattern) for pattern in ("*.py", *patterns))] == []


@pytest.mark.parametrize(("options", "needs_mpi"), [(["--quick"], False), (["-x"], True)])
def test_only_the_whole_suite_sets_up_mpi(site, tmp_path, monkeypatch, options, needs_mpi):
    monkeypatch.setattr(Environment, "ensure_package", lambda *_: None)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(os, "execvpe", lambda _, line, __: sys.exit(" ".join(line)))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "constraints.txt").touch()
    ending, words = (SetupError, "no MPI library") if needs_mpi else (SystemExit, "pytest .*--quick")
    with pytest.raises(ending, match=words):
        _launch(Environment(tmp_path), 1, ["test", *options])


@pytest.mark.slow
def test_the_small_jobs_of_the_set_up_reach_every_kernel(tmp_path):
    """A kernel that is missing here would be compiled by each rank of a job. Add its route to launcher/kernels.py."""
    script = """
import importlib, pathlib, sys
from numba.extending import is_jitted
from mpi_tddft.launcher.kernels import run_small_jobs
run_small_jobs(pathlib.Path(sys.argv[1]))
sources = [path for path in pathlib.Path("mpi_tddft").rglob("*.py") if b"@njit" in path.read_bytes()]
modules = [importlib.import_module(".".join(path.with_suffix("").parts)) for path in sources]
kernels = {one for module in modules for one in vars(module).values() if is_jitted(one)}
inner = {name for one in kernels for name in one.py_func.__code__.co_names}
print(len(kernels), *(one.__name__ for one in kernels if not one.signatures and one.__name__ not in inner))
"""
    done = execute([sys.executable, "-c", script, tmp_path], cwd=ROOT)
    assert done.returncode == 0, done.stderr
    count, *missed = done.stdout.split()
    assert int(count) > 10 and missed == []


@pytest.mark.slow
def test_the_second_core_reaches_the_kernels_of_the_product_basis_and_the_kernel():
    script = """
from mpi_tddft.launcher.ahead import build_a_kernel
from mpi_tddft.kernel import blocks, tiles
from mpi_tddft.products import metric, packed, three_centre
build_a_kernel()
kernels = blocks._multiply, tiles._fold, metric.coulomb_matrix, packed._multiply, three_centre.coulomb_integrals
assert all(kernel.signatures for kernel in kernels)
"""
    done = execute([sys.executable, "-c", script], cwd=ROOT)
    assert done.returncode == 0, done.stderr


def test_jobs_write_the_bytecode_that_the_installation_left_out(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    (tmp_path / "module.py").touch()
    subprocess.run([sys.executable, "-c", "import module"], env=Environment(tmp_path).variables(), cwd=tmp_path)
    assert list(tmp_path.glob("__pycache__/module.*.pyc"))
