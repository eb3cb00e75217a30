"""The cache of compiled code: never stale, not compiled again without need, and no reason for a job to fail."""

import os
import shutil
import subprocess
import sys

import pytest
from jobs import ROOT, execute

pytestmark = pytest.mark.slow

PARTS = """
from collections import namedtuple
from enum import IntEnum
from functools import cache
import numpy as np
from numba import njit, types
from numba.extending import intrinsic

DEPTH = 1
DOTTED = 2
HIDDEN = 3
TABLE = np.full(2000, 4)
Pair = namedtuple("Pair", "five fifty")
UNUSED = 0

class Kind(IntEnum):
    ONE = 6

@njit
def inner(more=7):
    return HIDDEN * 100 + more

class Writer:
    @property
    def number(self):
        return 8

@cache
def writer():
    return Writer()

@intrinsic
def written(_):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, writer().number)
"""
KERNELS = """
from numba import njit
from mpi_tddft import parts
from mpi_tddft.parts import DEPTH, TABLE, Kind, inner, written

@njit(cache=True)
def constant(_): return DEPTH
@njit(cache=True)
def dotted(_): return parts.DOTTED
@njit(cache=True)
def table(_): return TABLE[1000]
@njit(cache=True)
def field(pair): return pair.five
@njit(cache=True)
def member(_): return Kind.ONE.value
@njit(cache=True)
def call(_): return inner()
@njit(cache=True)
def llvm(_): return written()
@njit(cache=True)
def same(x): return x
"""
VALUES = {"constant": 1, "dotted": 2, "table": 4, "field": 5, "member": 6, "call": 307, "llvm": 8}
CALL_ALL = f"""
from mpi_tddft import kernels, parts
found = {{name: getattr(kernels, name) for name in {list(VALUES)}}}
values = {{name: kernel(parts.Pair(5, 50) if name == "field" else 0) for name, kernel in found.items()}}
print((values, {{name for name, kernel in found.items() if kernel.stats.cache_misses}}))
"""
CALL = "from mpi_tddft.kernels import same; assert (same(1), same(1.5)) == (1, 1.5); print(len(same.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    """An installation whose kernels depend on another file, each in its own way."""
    package = tmp_path / "mpi_tddft"
    shutil.copytree(ROOT / "mpi_tddft/numba_cache", package / "numba_cache")
    shutil.copy(ROOT / "mpi_tddft/__init__.py", package)
    (package / "parts.py").write_text(PARTS)
    (package / "kernels.py").write_text(KERNELS)
    return package


def run(package, code, **variables):
    variables |= {"TMPDIR": str(package.parent), "LD_LIBRARY_PATH": os.environ.get("LD_LIBRARY_PATH", "")}
    line = [sys.executable, "-c", code]
    done = subprocess.run(line, cwd=package.parent, env=variables, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done


def after_edits(package, *edits):
    """The value of each kernel, and those that were compiled."""
    text = (package / "parts.py").read_text()
    for old, new in edits:
        assert text.count(old) == 1
        text = text.replace(old, new)
    (package / "parts.py").write_text(text)
    return eval(run(package, CALL_ALL).stdout)


def test_a_change_in_another_file_compiles_just_the_kernels_that_it_reaches(package):
    assert after_edits(package) == (VALUES, set(VALUES))

    (package / "kernels.py").write_text("# Every line moves.\n" + KERNELS)
    edits = ("UNUSED = 0", "UNUSED = 10"), ("DEPTH = 1", "DEPTH = 10"), ("HIDDEN = 3", "HIDDEN = 30")
    changed = {"constant": 10, "call": 3007}
    assert after_edits(package, *edits) == (VALUES | changed, set(changed))

    edits = [("DOTTED = 2", "DOTTED = 20"), ("2000, 4)", "2000, 4); TABLE[1000] = 40"), ("five fifty", "fifty five")]
    edits += [("ONE = 6", "ONE = 60"), ("more=7", "more=70"), ("return 8", "return 80")]
    changed = {"dotted": 20, "table": 40, "field": 50, "member": 60, "call": 3070, "llvm": 80}
    assert after_edits(package, *edits) == (changed | {"constant": 10}, set(changed))


def test_processors_versions_and_settings_keep_their_code_side_by_side(package):
    assert run(package, CALL).stdout == "0\n"
    assert run(package, CALL, NUMBA_CPU_NAME="generic").stdout == "0\n"
    assert run(package, CALL, NUMBA_BOUNDSCHECK="1").stdout == "0\n"
    assert run(package, "import numba, numpy; numpy.__version__ += '.1'; " + CALL).stdout == "0\n"
    assert run(package, "import numba; " + CALL).stdout == "2\n"


def test_a_damaged_file_is_replaced(package):
    run(package, CALL)
    damaged, _ = package.rglob("*.nbc")
    whole = damaged.read_bytes()
    damaged.write_bytes(whole[:1000] + bytes(100) + whole[1100:])
    assert [run(package, CALL).stdout for _ in range(2)] == ["1\n", "2\n"]


@pytest.mark.parametrize(("rank", "warnings"), [("0", 1), ("1", 0)])
def test_a_full_disk_costs_one_warning(package, rank, warnings):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); "
    done = run(package, limit + CALL, PMI_RANK=rank)
    assert len(done.stderr.splitlines()) == done.stderr.count("compiled code cannot be saved") == warnings
    assert not [*package.rglob("*.nbc"), *package.rglob(".unfinished*")]


@pytest.mark.parametrize("case", ["home", "no home", "no home, open folder"])
def test_compiled_code_finds_a_private_place_beside_a_read_only_installation(package, tmp_path, case):
    (package / "__pycache__").touch()  # a file in a folder's place stops root as well
    home = tmp_path / "home"
    private = tmp_path / f"mpi-tddft-numba-{os.getuid()}"
    home.mkdir() if case == "home" else home.touch()
    if "open" in case:
        private.mkdir()
        private.chmod(0o777)
    done = run(package, CALL, HOME=str(home))
    kept = {tmp_path / path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*.nbc")}
    assert kept == ({home} if case == "home" else set() if "open" in case else {private})
    assert ("cannot be saved" in done.stderr) == ("open" in case)


def test_code_in_a_read_only_installation_is_used_unless_another_folder_is_chosen(package, tmp_path):
    run(package, CALL)
    assert run(package, "import os; os.access = lambda *_: False; " + CALL, HOME=str(tmp_path)).stdout == "2\n"
    assert run(package, CALL, NUMBA_CACHE_DIR=str(tmp_path / "chosen")).stdout == "0\n"
    assert len(list((tmp_path / "chosen").rglob("*.nbc"))) == 2


def test_every_kernel_is_described_alike_in_every_process():
    """A description with an address in it would have each job compile that kernel again."""
    script = """
import importlib, pathlib
from numba.extending import is_jitted
from mpi_tddft.numba_cache.dependencies import describe_dependencies
for path in sorted(path for path in pathlib.Path("mpi_tddft").rglob("*.py") if b"\\n@njit" in path.read_bytes()):
    module = importlib.import_module(".".join(path.with_suffix("").parts))
    for kernel in filter(is_jitted, vars(module).values()):
        print(describe_dependencies(kernel))
"""
    first, second = (execute([sys.executable, "-c", script], {"PYTHONHASHSEED": seed}, ROOT) for seed in "12")
    assert first.stdout.splitlines() == second.stdout.splitlines()
    assert " at 0x" not in first.stdout
    assert "'DEPTH', 256" in first.stdout and "vpdpwssd" in first.stdout, first.stderr
