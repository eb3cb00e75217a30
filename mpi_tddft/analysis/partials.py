"""Partial polarizabilities. Each is the response of one part of the dipole operator, so each family adds up exactly."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, product
from typing import Any

import numpy as np
from ase.data import chemical_symbols

from mpi_tddft.analysis.analysis import Reading
from mpi_tddft.analysis.dipoles import LightAnalysis
from mpi_tddft.arrays import Array
from mpi_tddft.atom.configuration import LETTERS
from mpi_tddft.errors import InputError
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.parallel.team import Team
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Solution
from mpi_tddft.solvers.sector import Sector, blocks
from mpi_tddft.spaces.space import Sites
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.sites import site_shares

log = logging.getLogger("mpi_tddft")

PRODUCT_FAMILIES = ("product_l", "orbital_l")
"""These exist only in the product basis."""


def centre_sets(structure: Structure, families: Sequence[str], groups: Mapping[str, Sequence[int]]) -> dict[str, Array]:
    """Each centre's share in the named sets. Groups that leave some out are completed by `group_rest`."""
    sets: dict[str, Array] = {}
    ghost_c, count = structure.ghost_c, len(structure.ghost_c)
    for ghost, prefix in ((False, ""), (True, "ghost_")):
        for layer in np.unique(structure.layer_c[ghost_c == ghost]) if "layer" in families else ():
            sets[f"{prefix}layer_{layer}"] = (structure.layer_c == layer) & (ghost_c == ghost)
    for ghost, suffix in ((False, ""), (True, "_ghost")):
        for number in np.unique(structure.numbers_c[ghost_c == ghost]) if "species" in families else ():
            sets[f"species_{chemical_symbols[number]}{suffix}"] = (structure.numbers_c == number) & (ghost_c == ghost)
    if "site" in families:
        sets |= {f"site_{name}": share_c for name, share_c in site_shares(structure).items()}
    rest_c = np.full(count, bool(groups))
    for name, numbers in groups.items():
        if max(numbers) > count:
            raise InputError(
                f"analysis.groups.{name} names atom {max(numbers)}, but the structure has {count} centres, ghosts "
                f"included. Use numbers from 1 to {count}"
            )
        sets[f"group_{name}"] = np.isin(np.arange(1, count + 1), numbers)
        rest_c &= ~sets[f"group_{name}"]
    if rest_c.any():
        sets["group_rest" + "_" * ("rest" in groups)] = rest_c
    return sets


@dataclass(frozen=True, eq=False)
class _Part:
    """A part of the dipole operator: on some centres, on some sites, or out of some orbitals of occupied states."""

    name: str
    share_c: Array | float = 1.0
    share_m: Array | float = 1.0
    source_filter_a: Array | None = None


class Partials(LightAnalysis):
    def __init__(self, job: Job, state: GroundState) -> None:
        super().__init__(job, state)
        self._families = job.analysis.partials
        self._sets = centre_sets(state.structure, self._families, job.analysis.groups)
        if job.response.representation == "grid" and set(PRODUCT_FAMILIES) & set(self._families):
            log.info("The grid has no product functions, so %s are left out", " and ".join(PRODUCT_FAMILIES))

    def _parts(self, sites: Sites) -> list[_Part]:
        parts = [_Part(name, member_c.astype(float)) for name, member_c in self._sets.items()]
        if "occupied_l" in self._families:
            l_a = self.state.orbitals.basis.l_a
            parts += [_Part(f"occupied_{LETTERS[l]}", source_filter_a=l_a == l) for l in np.unique(l_a)]
        if "product_l" in self._families and sites.l_m is not None:
            parts += [_Part(f"product_{LETTERS[l]}", share_m=sites.l_m == l) for l in (0, 1)]  # no others have a dipole
        if "orbital_l" in self._families and sites.channels_mll is not None:
            for low, high in np.argwhere(sites.channels_mll.any(axis=0)):
                parts.append(_Part(f"orbital_{LETTERS[low]}{LETTERS[high]}", share_m=sites.channels_mll[:, low, high]))
        return parts

    def observers(self, sector: Sector) -> Iterator[Array]:
        """For each part and drive, the operator whose response is that drive's share of the part."""
        parts, axes = self._parts(sector.space.sites), self.axes(sector)
        for _, alike in groupby(parts, lambda part: id(part.source_filter_a)):  # a block has one filter
            operators = list(product(alike, axes))
            for block in blocks(len(operators)):
                potentials = [self.dipole_potential(sector, x, p.share_c, p.share_m) for p, x in operators[block]]
                yield sector.amplitudes(np.array(potentials), operators[0][0].source_filter_a)

    def read(self, sector: Sector, solution: Solution) -> dict[str, Array]:
        parts, (energies, drives, _) = self._parts(sector.space.sites), solution.observed_wdP.shape
        parts_Pw = np.einsum("wdPd->Pw", solution.observed_wdP.reshape(energies, drives, len(parts), drives))
        found = {part.name: alpha_w for part, alpha_w in zip(parts, parts_Pw, strict=True)}
        return found | (self._by_centre(sector, solution) if "atom" in self._families else {})

    def _by_centre(self, sector: Sector, solution: Solution) -> dict[str, Array]:
        """One part per centre. That takes the whole density, at one product with χ0 per frequency and drive."""
        space, symmetry, count = sector.space, self.state.symmetry, len(self.state.kinds_c)
        dipoles_mx, parts_cw = self.dipoles(sector), np.zeros((count, len(sector.energies_w)), complex)
        for w, (d, axis) in product(range(len(sector.energies_w)), enumerate(self.axes(sector))):
            real, imaginary = sector.densities(solution.induced(w, d))
            dipoles_cx = np.zeros((count, 3), complex)
            np.add.at(dipoles_cx, space.sites.centre_m, -dipoles_mx * space.unfold(real + 1j * imaginary)[:, None])
            dipoles_cx = self.irrep_part(dipoles_cx, sector.irrep)
            for operation, weights_x in self.directions.shares(axis):
                parts_cw[symmetry.point_images_oc[operation], w] += dipoles_cx @ weights_x
        return {f"atom_{c + 1}": alpha_w for c, alpha_w in enumerate(sector.team.sum(parts_cw))}

    def assemble(self, readings: list[Reading], world: Team) -> dict[str, Any]:
        names = readings[0].value if readings else ()
        return {"partials": {name: self.on_spectrum(readings, [one.value[name] for one in readings]) for name in names}}
