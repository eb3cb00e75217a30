"""What GLLB-SC, a Hubbard U and a medium add to the cost of a job."""

from dataclasses import dataclass

from mpi_tddft.analysis.medium import dielectric_of
from mpi_tddft.orbitals.system import System
from mpi_tddft.plan.ledger import Ledger
from mpi_tddft.settings.job import Job
from mpi_tddft.symmetry.irreps import axis_irreps
from mpi_tddft.terms.medium import cavity_surface
from mpi_tddft.xc.functionals import functional

_GLLB_SHARE = 0.7
"""Of the plain SCF's time: a second density in each step, and more steps. Measured on Ag309."""
_HUBBARD_FLOPS = 150.0
"""For each element of a pair vector: about 15 shells lie between two centres, each with five projectors."""
_SMALL_PRODUCTS = 0.1
"""The share of BLAS's full speed that products of 15 × 15 blocks reach."""
_MULTIPOLES = 25
"""Of a centre's product functions, up to l = 4."""
_NEAR_FUNCTIONS = 2000
"""The product functions that reach a patch on the surface of a metal."""
_MODE_MATRICES = 6
"""Double-precision matrices between patches that are held while their modes are found."""
_PATCH_NS = 60.0
"""For the Coulomb integral and the flux between two patches, or for a patch and a centre's multipoles."""


@dataclass(frozen=True)
class TermSizes:
    """The default is a job with none of these terms."""

    gllb: bool = False
    hubbard_elements: int = 0
    """The length of the pair vectors of all channels, if there is a U."""
    patches: int = 0
    """Of the cavity's surface."""
    operations: int = 1
    """Of the D2h subgroup."""
    irreps: int = 0
    """Those of x, y and z, whose modes the cavity needs."""
    centres: int = 0

    @classmethod
    def of(cls, job: Job, system: System, channels: int) -> "TermSizes":
        """Raises InputError for a cavity that does not fit the system."""
        medium, symmetry = dielectric_of(job.medium, system), system.symmetry
        return cls(
            gllb=functional(job.ground_state.xc).uses_levels,
            hubbard_elements=channels * system.pairs.size * any(species.hubbard for species in system.species),
            patches=len(cavity_surface(system, medium).points_gx) if medium else 0,
            operations=len(symmetry.signs_sx),
            irreps=len(set(axis_irreps(symmetry))),
            centres=len(system.kinds_c),
        )


def book_scf_terms(ledger: Ledger, terms: TermSizes) -> None:
    """After the plain ground state is booked."""
    if terms.gllb and "scf_steps" in ledger.counts:
        ledger.stages["ground_state"].seconds *= 1 + _GLLB_SHARE


def book_kernel_terms(ledger: Ledger, terms: TermSizes, ranks: int) -> tuple[float, float]:
    """Book their set-up in a group. Return what they add to an expansion and to an interaction of one block."""
    rates, expansion, interaction = ledger.rates, 0.0, 0.0
    if terms.hubbard_elements:
        elements = terms.hubbard_elements / ranks
        expansion = 2 * elements * _HUBBARD_FLOPS / (1e9 * _SMALL_PRODUCTS * rates.gemm_gflops)
        ledger.work("hubbard_kernel", 4 * expansion)
    if terms.patches:
        orbits = terms.patches / terms.operations
        coupling = orbits * (4 * _MULTIPOLES * terms.centres + 8 * _NEAR_FUNCTIONS) / ranks
        modes = 4 * orbits**2 / ranks
        integrals = _PATCH_NS * orbits * (terms.irreps * terms.patches + 10 * terms.centres)
        seconds = 1e-9 * (integrals + 2 * terms.irreps * rates.eigen_ns * orbits**3) / ranks
        ledger.held += coupling + terms.irreps * modes
        ledger.work("medium_kernel", seconds, 2 * _MODE_MATRICES * modes)
        interaction = 2 * (coupling + modes) / (1e9 * rates.stream_GB_s)
    return expansion, interaction
