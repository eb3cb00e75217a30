"""A finished SIESTA run as a ground state."""

from mpi_tddft.ground_state.siesta.run import SiestaRun, read_siesta

__all__ = ["SiestaRun", "read_siesta"]
