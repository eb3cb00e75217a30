"""The fitted constants of the cost model. Their meanings are here, and their values in the TOML files beside it."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from mpi_tddft.errors import InputError
from mpi_tddft.parallel.processor import has_instructions
from mpi_tddft.settings.reading import read_toml

VARIABLE = "MPI_TDDFT_RATES"
"""Names a file of rates for another machine, as `mpi-tddft bench compare --fit` writes it."""


@dataclass(frozen=True)
class Rates:
    """Times are for one core."""

    scf_steps: float
    """For a particle of one element."""
    geometries: float
    """Of a relaxation. Each after the first takes half of the SCF steps."""
    vectors: float
    """The subspace for one axis of a large particle, at the default window, broadening and tolerance ..."""
    vectors_half_electrons: float
    """... and the number of electrons that needs half as many."""
    vectors_without_symmetry: float
    """The share by which a particle with no symmetry needs more."""
    vectors_window_power: float
    """The power of the number of line widths in the window with which they grow."""
    gmres_steps: float
    start_s: float
    tables_s: float
    """The tables of the SCF: two-centre integrals, the functional and the egg-box ripple."""
    eigen_ns: float
    """Per n³ of a generalized eigenproblem, as a mean over the steps of an SCF."""
    overlap_ns: float
    """Per grid point and pair of orbitals that reach it."""
    point_ns: float
    """Per grid point, for the functional and Poisson's equation."""
    distance_ms: float
    """The dominant products of one distance between two species."""
    pair_ms: float
    """Their projection for one pair of centres."""
    hartree_ns: float
    """Per Coulomb integral."""
    xc_ns: float
    """Per pair of product functions and thousand points of the quadrature that both reach."""
    gemm_gflops: float
    """In the single-precision products of χ0, for large irreps ..."""
    gemm_half_size: float
    """... and the number of orbitals in an irrep that reaches half of that."""
    integer_gops: float
    integer_half_size: float
    """The same two, where those products are taken in integers."""
    fold_ns: float
    """Per element of a pair vector and irrep, between sparse and dense form."""
    stream_GB_s: float
    """Through the kernel, the vertices and the subspace's small systems."""
    amplitude_ns: float
    """Per stored amplitude, in a pass of six vectors over the subspace."""
    cube_us: float
    """Per point and direction of a cube file."""
    network_GB_s: float
    latency_us: float
    threaded_share: float
    """The share of the time that threads divide."""
    base_mb: float
    """Python and the libraries."""
    tables_mb: float
    """Compiled code, radial tables and small work arrays."""
    mpi_mb: float
    grid_fields: float
    """Single-precision fields that an SCF step holds at once."""
    mixer_vectors: float
    """Double-precision pair vectors that the ranks of an SCF share out."""
    vertex_bytes: float
    """Of vertices and projections, per element of a pair vector."""
    transition_bytes: float
    """Of indices, gaps, weights and work arrays, per electron-hole pair."""


def load_rates() -> Rates:
    """A user's file may lack rates, such as those that are newer than it, and they keep their defaults."""
    defaults = read_toml(Path(__file__).with_name("rates.toml"))
    if not has_instructions("avx512f"):  # a solve then takes up to twice as long
        defaults |= read_toml(Path(__file__).with_name("rates_without_avx512.toml"))
    own = read_toml(Path(path)) if (path := os.environ.get(VARIABLE)) else {}
    for name, value in own.items():
        if name not in defaults or type(value) not in (int, float) or not 0 < value < math.inf:
            raise InputError(
                f"{path}: the rate {name} is unknown or not a positive number. "
                f"Write the file with `mpi-tddft bench compare --fit`, or unset {VARIABLE}"
            )
    return Rates(**defaults | own)


def rates_text(rates: Rates) -> str:
    lines = [f"{name} = {float(f'{value:.3g}')}" for name, value in vars(rates).items()]
    return "\n".join(["# Written by `mpi-tddft bench compare --fit`. plan/rates.py explains each.", *lines, ""])
