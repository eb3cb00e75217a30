"""The paper's accuracy indicators: overlaps and dipoles from the product basis against two-centre integrals."""

import numpy as np

from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.orbitals.position import times_position
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.parallel.team import Team
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.products.shard import PairShard

_CHUNK = 256
"""Pairs whose exact integrals are held at a time."""


def indicators(pairs: Pairs, functions: ProductFunctions, shard: PairShard, team: Team) -> dict[str, float]:
    """The largest and the root-mean-square errors. Dipoles are in bohr, about each pair's second centre."""
    basis = pairs.orbitals.basis
    fitted_xe = shard.apply(functions.moments_mx.T)
    own_p = np.union1d(shard.pairs_p, shard.left_out_p)
    largest, squares, start = np.zeros(2), np.zeros(2), 0
    for first, second, run in pairs.runs():
        run_p = own_p[(own_p >= run.start) & (own_p < run.stop)]
        if not len(run_p):
            continue
        radials, expansion_xab = times_position(basis.radials_y[second])
        overlap = TwoCentre(basis.radials_y[first], radials, "overlap")
        for chunk_p in np.split(run_p, np.arange(_CHUNK, len(run_p), _CHUNK)):
            exact_xpab = overlap(pairs.offsets_px[chunk_p]) @ expansion_xab[:, None]
            stored_p = ~np.isin(chunk_p, shard.left_out_p)
            stop = start + np.count_nonzero(stored_p) * exact_xpab[0, 0].size
            fitted_xpab = np.zeros_like(exact_xpab)
            fitted_xpab[:, stored_p] = fitted_xe[:, start:stop].reshape(fitted_xpab[:, stored_p].shape)
            start = stop
            fitted_xpab[1:] -= basis.positions_cx[pairs.second_p[chunk_p]].T[:, :, None, None] * fitted_xpab[0]
            errors_xpab = np.abs(fitted_xpab - exact_xpab)
            largest = np.maximum(largest, [errors_xpab[0].max(), errors_xpab[1:].max()])
            squares += [np.sum(errors_xpab[0] ** 2), np.sum(errors_xpab[1:] ** 2) / 3]
    largest = np.max(team.collect(largest), axis=0)
    typical = np.sqrt(team.sum(squares) / pairs.size)
    names = ("overlap_error", "dipole_error_bohr", "overlap_rms_error", "dipole_rms_error_bohr")
    return dict(zip(names, map(float, (*largest, *typical)), strict=True))
