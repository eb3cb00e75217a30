import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mpi_tddft.launcher import stack
from mpi_tddft.launcher.environment import Environment, SetupError
from mpi_tddft.launcher.main import parse
from mpi_tddft.launcher.mpi import find_mpi

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Puts scripts that print a given text on an otherwise empty PATH."""
    for name in list(os.environ):
        if name.startswith(("PETSC_", "SLEPC_", "MPI", "SLURM_", "PBS_", "LSB_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", str(tmp_path))

    def provide(**programs):
        for name, text in programs.items():
            (tmp_path / name).write_text(f"#!/bin/sh\necho '{text}'\n")
            (tmp_path / name).chmod(0o755)

    return provide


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
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    assert "--oversubscribe" not in find_mpi().launch(3)


def test_a_missing_mpi_or_compiler_says_what_to_install(site, tmp_path):
    with pytest.raises(SetupError, match=r"apt-get install .*libopenmpi-dev"):
        stack.ensure(Environment(tmp_path))
    site(mpirun="HYDRA build details:")
    with pytest.raises(SetupError, match="libscalapack-mpich-dev"):
        find_mpi().compiler()


def test_a_sites_petsc_replaces_ours(site, tmp_path, monkeypatch):
    assert list(stack.requirements(ROOT / "constraints.txt")) == ["mpi4py", "petsc", "petsc4py", "slepc", "slepc4py"]
    monkeypatch.setenv("PETSC_DIR", str(tmp_path))
    with pytest.raises(SetupError, match="holds no PETSc"):
        stack.requirements(ROOT / "constraints.txt")
    (tmp_path / "include").mkdir()
    (tmp_path / "include/petscversion.h").write_text("#define PETSC_VERSION_MAJOR  3\n#define PETSC_VERSION_MINOR 21\n")
    wanted = list(stack.requirements(ROOT / "constraints.txt").values())
    assert wanted[1:] == ["petsc4py==3.21.*", "slepc==3.21.*", "slepc4py==3.21.*"]


def test_wheels_are_kept_apart_by_mpi_and_options(site, monkeypatch):
    def folder():
        return stack.cache_folder(find_mpi(), {}, stack.build_variables(find_mpi()))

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


def test_ci_turns_a_skip_into_a_failure(tmp_path):
    (tmp_path / "conftest.py").write_text((ROOT / "tests/conftest.py").read_text())
    (tmp_path / "test_a.py").write_text("import pytest\ndef test_a(): pytest.skip('absent')")
    for ci, status in (("true", 1), ("", 0)):
        done = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, env=os.environ | {"CI": ci}, stdout=-1)
        assert done.returncode == status
