"""The kernels of the BLAS that PETSc links."""

import sys

import pytest
from jobs import execute, skip_without_mpi

from mpi_tddft.parallel import processor

AVX2 = {"avx2", "fma"}
AVX512 = AVX2 | {"avx512f", "avx512cd", "avx512vl", "avx512bw", "avx512dq"}


@pytest.mark.parametrize(
    ("instructions", "kernels"),
    [
        (AVX512, "SkylakeX"),
        (AVX512 | {"sse4a"}, "SkylakeX"),  # Zen 4
        (AVX2 | {"avx512f", "avx512cd"}, "Haswell"),  # a Xeon Phi has only part of AVX-512
        (AVX2 | {"sse4a"}, "Zen"),
        ({"avx", "fma"}, None),
        ({"neon"}, None),
    ],
)
def test_kernels_need_no_instruction_that_the_processor_lacks(monkeypatch, instructions, kernels):
    monkeypatch.setattr(processor.os, "environ", {})
    monkeypatch.setattr(processor, "has_instructions", instructions.__contains__)
    with processor.fitting_blas_kernels():
        assert processor.os.environ.get("OPENBLAS_CORETYPE") == kernels
    assert not processor.os.environ


@pytest.mark.slow
@pytest.mark.parametrize(("choice", "kernels"), [([], "Nehalem"), (["OPENBLAS_CORETYPE=Sandybridge"], "Sandybridge")])
def test_the_blas_of_petsc_takes_our_choice_or_the_users(choice, kernels):
    """OpenBLAS would choose neither of these by itself on a processor with AVX2."""
    skip_without_mpi()
    script = """
from threadpoolctl import threadpool_info
from mpi_tddft.parallel import petsc, processor
processor._OPENBLAS_KERNELS = {"Nehalem": ("sse4.2",)}
before = {pool["filepath"] for pool in threadpool_info()}
petsc.load_petsc()
new = [pool for pool in threadpool_info() if pool["filepath"] not in before]
print(*(pool["architecture"] for pool in new if pool["internal_api"] == "openblas"))
"""
    # Whoever runs the tests may have made a choice of their own.
    done = execute(["env", "-u", "OPENBLAS_CORETYPE", *choice, sys.executable, "-c", script], timeout=120)
    assert done.returncode == 0, done.stderr
    if not (done.stdout.strip() and processor.has_instructions("avx2")):
        pytest.skip("needs AVX2, and a PETSc that links OpenBLAS")
    assert done.stdout.split() == [kernels]
