"""The time and the memory of the searches for excited states. Their arrays are counted in `solvers/`."""

from collections.abc import Sequence

from mpi_tddft.arithmetic.precision import SINGLE
from mpi_tddft.chi0.state_block import StateBlock
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.observables.searches import Search
from mpi_tddft.plan.rates import Ledger
from mpi_tddft.plan.sizes import Sizes
from mpi_tddft.plan.solver_costs import MapSeconds
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.casida import casida_bytes
from mpi_tddft.solvers.davidson import davidson_bytes, followed
from mpi_tddft.solvers.problem import BLOCK, Shape

_STEPS = 7
"""The products for each state that is followed, as in gold thiolates."""
_PROBING = 40
"""Those of the search for missed states, which take one vector at a time."""
_GAPS_EV, _GAPS_POWER = 19.0, 4
"""The share of the pairs below an energy E is about (E / 19 eV)⁴ in Au25(SCH3)18⁻, from 2 to 10 eV."""


def _expected(job: Job, search: Search, own: Sequence[Search], pairs: float) -> float:
    """The states of one search. With a `count`, the n-th of a group finds about one n-th of them."""
    if job.states.count:
        return min(pairs, (job.states.count + 1) / (1 + own.index(search)))
    assert job.states.below_eV
    share = (job.states.below_eV / _GAPS_EV) ** _GAPS_POWER
    return pairs * share / (1 + share)


def book_search(
    ledger: Ledger, job: Job, sizes: Sizes, search: Search, own: Sequence[Search], maps: MapSeconds
) -> None:
    """One of a group's `own` searches."""
    rates, irrep = ledger.rates, sizes.irreps[search.irrep]
    ranks = ledger.layout.ranks // ledger.layout.groups
    pairs = irrep.transitions / ranks
    states = _expected(job, search, own, irrep.transitions)
    if job.response.solver == "casida":
        products = irrep.transitions
        passes = products / BLOCK
        seconds = 1e-9 * rates.eigen_ns * irrep.transitions**3
        shape = Shape(pairs, pairs, 0, 0, int(states), 0, ranks, SINGLE)
        size = casida_bytes(shape, irrep.transitions, sizes.spin_orbit)
    else:
        iterated = min(_STEPS * followed(states), irrep.transitions)
        products = iterated + _PROBING
        passes = iterated / BLOCK + _PROBING
        # Each new vector meets the subspace, of about three vectors for each state, in ten products.
        seconds = 1e-9 * 2 * 10 * iterated * min(3 * followed(states), iterated) * pairs / rates.gemm_gflops
        size = davidson_bytes(states, pairs, irrep.transitions, sizes.spin_orbit)
    folding = rates.loops.fold_ns * sizes.fields * len(sizes.orbitals_q) * sizes.elements
    seconds += 1e-9 * 2 * products * (irrep.flops / rates.gemm_gflops + folding) / ranks
    seconds += (products if maps.per_vector else passes) * (2 * maps.expansion + 2 * maps.interaction)
    orbitals = max(sizes.widths_q)
    filled = sizes.electrons / 2 / len(sizes.widths_q)
    blocks = len(sizes.widths_q) * (2 if sizes.spin_orbit else sizes.channels)
    size += blocks * StateBlock.bytes_of(orbitals, filled, orbitals, 1, 1) / ranks
    size += Transitions.bytes_of(pairs, filled * orbitals / ranks, BLOCK, trading=ranks > 1)
    ledger.work("states", seconds, size + 16 * BLOCK * sizes.fields * sizes.elements / ranks)
    ledger.send("states", ranks, 8 * products * (sizes.fields * sizes.elements / ranks + irrep.functions), 30 * passes)
    ledger.counts["chi0_products"] = ledger.counts.get("chi0_products", 0) + products * ledger.layout.groups
