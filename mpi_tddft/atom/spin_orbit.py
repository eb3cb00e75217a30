"""The spin-orbit part of a pseudopotential, in separable form.

L·S is l/2 for j = l + 1/2, and −(l + 1)/2 for j = l − 1/2. So the operators V₊ and V₋ of the two j are V + W L·S,
where V is their average and

    W = 2 (V₊ − V₋) / (2l + 1).

W gets projectors of its own, its eigenfunctions. Those of V stay as they are without the coupling.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.atom.channel import Channel
from mpi_tddft.atom.configuration import LETTERS
from mpi_tddft.atom.projectors import (
    Reference,
    channel_projectors,
    channel_references,
    has_ghost,
    projector_tables,
    separate,
)
from mpi_tddft.atom.pseudopotential import GRID, Coupling, Pseudopotential, Semilocal, Separable
from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.species import Species
from mpi_tddft.units import HARTREE_EV

SPINS = (0.5, -0.5)
"""The two values of j − l."""
_NEGLIGIBLE = 1e-5
"""In hartree. A projector of less energy moves no level, s to f, by more than 0.6 meV, and is dropped."""
_WALL = 4.0
"""In bohr. It presses an atom's states onto its core as neighbours do, which makes their splittings larger."""
_UNSPLIT = 1e-3 / HARTREE_EV
"""A channel that is split by less even so, such as hydrogen's p, is not worth its projectors."""


def l_dot_s(l: int, spin: float) -> float:
    """L·S for j = l + spin."""
    return l / 2 if spin > 0 else -(l + 1) / 2


def diagonal_coupling(l_R: Array, shapes_Rr: Sequence[Array], strengths_RR: Array) -> Coupling:
    """W = Σ |shape_i⟩ D_ij ⟨shape_j| in orthonormal projectors. An s channel has no coupling."""
    root_step = np.sqrt(GRID.steps_r[0])
    kept_l_R, kept_Rr, energies_R = [], [], []
    for l in np.unique(l_R[l_R > 0]):
        own_R = l_R == l
        basis_rR, components_RR = np.linalg.qr(np.array(shapes_Rr)[own_R].T * root_step)
        values_R, vectors_RR = np.linalg.eigh(components_RR @ strengths_RR[np.ix_(own_R, own_R)] @ components_RR.T)
        for value, shape_r in zip(values_R, (basis_rR @ vectors_RR).T / root_step, strict=True):
            if abs(value) > _NEGLIGIBLE:
                kept_l_R.append(l)
                kept_Rr.append(shape_r)
                energies_R.append(value)
    return Coupling(np.array(kept_l_R, int), np.reshape(kept_Rr, (-1, len(GRID.radii_r))), np.array(energies_R))


def coupling_between(
    pseudo: Pseudopotential,
    screening_r: Array,
    channels: Mapping[float, tuple[Semilocal, Mapping[int, list[Reference]]]],
) -> Coupling:
    """W from the potentials of each j − l, with such references as are given for them.

    Both are made separable like the scalar pseudopotential, about its local potential, which then cancels.
    """
    scalar = separate(pseudo, screening_r)
    l_R, shapes_Rr, energies_R = [], [], []
    references: dict[tuple[int, float], list[Reference]] = {}
    for spin, (ionic, given_l) in channels.items():
        of_j = replace(pseudo, ionic=ionic)
        for l, own in list(enumerate(channel_references(of_j, screening_r, given_l)))[1:]:
            references[l, spin] = own
            for shape_r, energy in channel_projectors(of_j, l, own, screening_r, scalar.local_r, scalar.local_radius):
                l_R.append(l)
                shapes_Rr.append(shape_r)
                energies_R.append(4 * spin * energy / (2 * l + 1))
    coupling = diagonal_coupling(np.array(l_R, int), shapes_Rr, np.diag(energies_R))
    for (l, spin), own in references.items():
        if has_ghost(coupled_channel(scalar, coupling, l, spin, screening_r), own):
            raise InputError(
                f"with spin-orbit coupling the pseudopotential of {pseudo.element} has a ghost state in its "
                f"{LETTERS[l]} channel, a spurious level below a true one. Supply a fully relativistic PSML or UPF "
                "file that has projectors of its own"
            )
    split_l = [l for l in np.unique(coupling.l_R) if _confined_splitting(scalar, coupling, l, screening_r) > _UNSPLIT]
    kept_R = np.isin(coupling.l_R, split_l)
    return Coupling(coupling.l_R[kept_R], coupling.shapes_Rr[kept_R], coupling.energies_R[kept_R])


def _confined_splitting(scalar: Separable, coupling: Coupling, l: int, screening_r: Array) -> float:
    """That of the lowest level of a channel, inside the wall."""
    upper, lower = (coupled_channel(scalar, coupling, l, spin, screening_r).confined(_WALL) for spin in SPINS)
    return abs(upper.level()[0] - lower.level()[0])


def separable_coupling(pseudo: Pseudopotential, screening_r: Array) -> Coupling | None:
    """The pseudopotential's W, if it has one."""
    if not isinstance(pseudo.spin_orbit, Semilocal):
        return pseudo.spin_orbit
    assert isinstance(pseudo.ionic, Semilocal)
    channels: dict[float, tuple[Semilocal, dict[int, list[Reference]]]] = {}
    for spin in SPINS:
        factors_l = np.array([l_dot_s(l, spin) for l in range(len(pseudo.ionic.ionic_lr))])
        channels[spin] = Semilocal(pseudo.ionic.ionic_lr + factors_l[:, None] * pseudo.spin_orbit.ionic_lr), {}
    return coupling_between(pseudo, screening_r, channels)


def coupled_channel(scalar: Separable, coupling: Coupling, l: int, spin: float, screening_r: Array) -> Channel:
    """The radial equation of V + W L·S for j = l + spin."""
    channel = scalar.channel(l, screening_r)
    own_R = coupling.l_R == l
    shapes_Rr = np.concatenate([channel.shapes_Rr, coupling.shapes_Rr[own_R]])
    energies_R = np.concatenate([channel.energies_R, l_dot_s(l, spin) * coupling.energies_R[own_R]])
    return replace(channel, shapes_Rr=shapes_Rr, energies_R=energies_R)


def with_coupling(species: Species, coupling: Coupling | None) -> Species:
    """A scalar species with the projectors of W after its own. Each projector has either an energy E or a ξ."""
    tables = projector_tables(coupling) if coupling else ()
    energies = coupling.energies_R.tolist() if coupling else []
    return replace(
        species,
        projectors=(*species.projectors, *tables),
        projector_energies=(*species.projector_energies, *(0.0 for _ in tables)),
        spin_orbit_energies=(*(0.0 for _ in species.projectors), *energies),
    )
