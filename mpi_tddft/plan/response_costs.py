"""The cost of the response. Each term stands for arrays or loops of `products/` and `spaces/`."""

from dataclasses import replace

import numpy as np

from mpi_tddft.observables.searches import Search
from mpi_tddft.plan.ground_costs import GRID_FIELDS, grid_seconds
from mpi_tddft.plan.kernel_costs import book_kernel
from mpi_tddft.plan.layout import kernels_of, share_searches, share_tasks
from mpi_tddft.plan.rates import TABLE_BYTES, Ledger
from mpi_tddft.plan.sizes import Sizes
from mpi_tddft.plan.solver_costs import MapSeconds, TaskCosts
from mpi_tddft.plan.state_costs import book_search
from mpi_tddft.products.settings import ACCURACIES, Accuracy
from mpi_tddft.products.shard import shard_bytes
from mpi_tddft.settings.job import Job

_LOCAL_SECONDS = 0.4
"""The local products, which every rank works out."""
_DISTANCE_BYTES = 2e5
"""The dominant products at one distance."""
_MOLECULE_POINTS = 8000
"""Of the quadrature about each centre."""


def _molecule_seconds(ledger: Ledger, sizes: Sizes, ranks: int) -> float:
    """A molecule's xc kernel has no matrix, and takes a quadrature over the orbitals for each vector."""
    points = _MOLECULE_POINTS * (sizes.atoms + sizes.ghosts) / len(sizes.orbitals_q) / ranks
    return 1e-9 * sizes.fields * points * (4 * sizes.reaching**2 / ledger.rates.gemm_gflops + 3 * sizes.reaching)


def _book_spin_kernels(ledger: Ledger, sizes: Sizes, kernels: list[Search], ranks: int) -> float:
    """Those of the spinors' magnetization, which are kept for all tasks. Return the seconds of their product."""
    kernel = sizes.irreps[kernels[0].irrep].kernel if kernels and sizes.spin_orbit else None
    if kernel is None:
        return 0.0
    # The three rotations lie in one irrep without axes and mirrors, and otherwise in two or three.
    of_each = min(3, len(sizes.orbitals_q) // len(sizes.widths_q))
    count = min(len(sizes.orbitals_q), of_each * len(kernels))
    return 3 * float(np.mean([book_kernel(ledger, replace(kernel, integrals=0), ranks) for _ in range(count)]))


def book_response(ledger: Ledger, job: Job, sizes: Sizes) -> None:
    """For the group with the most tasks."""
    layout, rates = ledger.layout, ledger.rates
    ranks, tasks = layout.ranks // layout.groups, share_tasks(sizes.loads, layout)
    own = max(tasks, key=lambda tasks: sum(len(task.drives) * len(task.frequencies) for task in tasks))
    ledger.held += TABLE_BYTES
    if sizes.product_functions:
        accuracy = ACCURACIES[job.response.product_accuracy]
        vertices = shard_bytes(sizes.elements / ranks, accuracy)
        growth = vertices / shard_bytes(sizes.elements / ranks, Accuracy())
        seconds = (rates.loops.distance_ms * sizes.tables + growth**3 * rates.loops.pair_ms * sizes.fits) / ranks
        ledger.held += vertices
        ledger.work("product_basis", _LOCAL_SECONDS + 1e-3 * seconds, 16 * sizes.elements / ranks)
        ledger.send("product_basis", ranks, _DISTANCE_BYTES * sizes.tables / ranks, 10)
        expansion = 3 * sizes.fields * vertices / (1e9 * rates.stream_GB_s)
    else:
        assert sizes.fine_grid
        expansion, potential = grid_seconds(sizes.fine_grid, rates, ranks)
        ledger.held += 4 * GRID_FIELDS * sizes.fine_grid.points / ranks
        ledger.work("grid", rates.loops.tables_s + 2 * (expansion + potential))
    of_terms = 0.0
    for stage, whole in sizes.terms.items():
        footprint = whole.shared_by(ranks)
        ledger.add(stage, footprint)
        expansion += rates.loop_factor * footprint.expansion_seconds
        of_terms += rates.loop_factor * footprint.interaction_seconds
    searches = share_searches(sizes.searches, layout)[0]
    kernels = kernels_of(own, searches)
    of_terms += _book_spin_kernels(ledger, sizes, kernels, ranks)
    for search in kernels:
        kernel, held = sizes.irreps[search.irrep].kernel, ledger.held
        interaction = 0.0 if sizes.product_functions else potential / 2
        if kernel:
            interaction = book_kernel(ledger, kernel, ranks) + _molecule_seconds(ledger, sizes, ranks)
        interaction += of_terms
        maps = MapSeconds(expansion, interaction, not sizes.product_functions)
        for task in (task for task in own if Search(task.irrep) == search):
            TaskCosts(ledger, job, sizes, task).book(maps)
        if search in searches:
            book_search(ledger, job, sizes, search, searches, maps)
        ledger.held = held
    for stage, footprint in sizes.observables:
        ledger.add(stage, footprint)
