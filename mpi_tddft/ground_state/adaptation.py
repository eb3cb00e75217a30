"""How much symmetry a ground state really has, and the same state without any."""

import logging
from dataclasses import replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.filling import EMPTY
from mpi_tddft.ground_state.state import GroundState, Rows
from mpi_tddft.ground_state.storage import Scattered
from mpi_tddft.parallel.team import Team
from mpi_tddft.symmetry.point_group import subgroups
from mpi_tddft.units import HARTREE_EV

log = logging.getLogger("mpi_tddft")

_ASYMMETRY = 4e-3
"""The relative error up to which states obey an operation. It allows for a grid that lacks the operation."""
_NEAR_FERMI = 3 / HARTREE_EV
"""The states this near to the Fermi level count most, since they make the spectrum."""


def without_symmetry(state: GroundState, team: Team) -> Scattered:
    """The same states in the group of one element. The frame stays, so spinors need no turn."""
    irreps, size = state.filling.irreps, state.orbitals.basis.size
    own = team.span(size)
    energies_u: list[Array] = []
    held: dict[int, tuple[Rows, range]] = {}
    for channel in range(state.channels):
        blocks = range(channel * irreps, (channel + 1) * irreps)
        energies_n = np.concatenate([state.energies_q[q] for q in blocks])
        order = np.argsort(energies_n, kind="stable")
        rows_n = np.argsort(order) - own.start  # where each state goes among this rank's
        rows_q = np.split(rows_n, np.cumsum([len(state.energies_q[q]) for q in blocks])[:-1])
        vectors_na = np.empty((own.stop - own.start, len(state.components(0)) * size), np.float32)
        for q, rows_n in zip(blocks, rows_q, strict=True):
            mine = np.flatnonzero((rows_n >= 0) & (rows_n < len(vectors_na)))
            if len(mine):
                block_na = state.vectors_q[q][mine[0] : mine[-1] + 1]
                for k, (irrep, part) in enumerate(state.components(q)):
                    matrix = state.orbitals.matrices_q[irrep]
                    vectors_na[rows_n[mine], k * size : (k + 1) * size] = block_na[:, part] @ matrix.T
        energies_u.append(energies_n[order])
        held[channel] = vectors_na, range(own.start, own.stop)
    plain = replace(state, symmetry=subgroups(state.symmetry)[-1], energies_q=tuple(energies_u), vectors_q=())
    return Scattered(plain, held)


def with_true_point_group(state: GroundState, team: Team) -> GroundState:
    """Keep the operations of the point group that the states near the Fermi level obey.

    Those commute with P = Σ w(E) |state><state| for any smooth w, which is tried on one random vector. For spinors
    it is the trace over spin, Σ w(E) Σ_k c_k c_kᵀ, which a turn of the spin leaves alone.
    """
    symmetry, basis = state.symmetry, state.orbitals.basis
    turns = [basis.rotation(*pair) for pair in zip(symmetry.point_group_oxx, symmetry.point_images_oc, strict=True)]
    trial_a = np.random.default_rng(0).standard_normal(basis.size)
    trials_oa = np.array([turn @ trial_a for turn in turns])
    images_uoa = np.zeros((state.channels, *trials_oa.shape))
    for q, heights_n in enumerate(state.filling.heights_q):
        channel = q // state.filling.irreps
        # w is 1 for deep levels, 2 at the Fermi level, and fades above it.
        below_n, above_n = heights_n.clip(max=0) / _NEAR_FERMI, heights_n.clip(min=0) / _NEAR_FERMI
        weights_n = np.exp(-4 * above_n**2) * (1 + np.exp(below_n))
        states = team.span(int(np.sum(weights_n > EMPTY)))
        vectors_na = state.vectors_q[q][states]
        for irrep, part in state.components(q):
            matrix = state.orbitals.matrices_q[irrep]
            overlaps_on = trials_oa @ matrix @ vectors_na[:, part].T
            images_uoa[channel] += (overlaps_on * weights_n[states]) @ vectors_na[:, part] @ matrix.T
    images_oau = team.sum(images_uoa).transpose(1, 2, 0)
    errors_o = [
        np.linalg.norm(turn @ images_oau[0] - image_au) for turn, image_au in zip(turns, images_oau, strict=True)
    ]
    kept_o = np.array(errors_o) <= _ASYMMETRY * np.linalg.norm(images_oau[0])
    if kept_o.all():
        return state
    log.info("The states obey only %d of the positions' %d symmetry operations", kept_o.sum(), len(kept_o))
    operations_oxx, images_oc = symmetry.point_group_oxx[kept_o], symmetry.point_images_oc[kept_o]
    return replace(state, symmetry=replace(symmetry, point_group_oxx=operations_oxx, point_images_oc=images_oc))
