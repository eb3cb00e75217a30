"""Partial polarizabilities. Each is the response of one part of the dipole operator, so each family adds up exactly."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby, product
from pathlib import Path
from typing import ClassVar, Self

import h5py
import numpy as np

from mpi_tddft import records
from mpi_tddft.arrays import Array
from mpi_tddft.atom.configuration import LETTERS
from mpi_tddft.export import write_csv
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.observables.dipoles import LightObservable
from mpi_tddft.observables.observable import Finding, Reading, View
from mpi_tddft.observables.spectrum import Spectrum
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import Figure, draw_curves, new_figure
from mpi_tddft.plots.scales import PLAIN, Curves, Scales
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.reading import load_job
from mpi_tddft.solvers.problem import Sector, Solution, blocks
from mpi_tddft.spaces.space import Sites
from mpi_tddft.structure.sets import centre_sets

log = logging.getLogger("mpi_tddft")

PRODUCT_FAMILIES = ("product_l", "orbital_l")
"""These exist only in the product basis."""
_MOST_CURVES = 10
_FAMILIES = {
    "layer": "By layer",
    "occupied": "By $l$ of the occupied state",
    "product": "By $l$ of the product function",
    "orbital": "By $l$ of the orbital pair",
    "species": "By species",
    "site": "By site",
    "atom": "By atom",
    "group": "By group",
}


class PartialSpectra(dict[str, Array], Finding):
    """Parts of the complex α in bohr³ by name, averaged over the chosen directions."""

    STEMS = "partials"
    PICTURES: ClassVar[Mapping[str, str]] = {"partials": "Run it with analysis.partials set"}

    def draw(self, kind: str, view: View) -> Figure | None:
        return partials_figure(view.spectrum, self, view.scales) if view.spectrum and self else None

    def write(self, folder: Path, view: View) -> None:
        if spectrum := view.spectrum:
            total = {"energy_eV": spectrum.energies_w, "cross_section_A2": spectrum.cross_section_w}
            parts = {name: spectrum.cross_section_of(alpha_w) for name, alpha_w in self.items()}
            write_csv(folder / "partials.csv", total | parts, view.converged)

    def store(self, group: h5py.Group) -> None:
        records.put_named(group, self, "alpha_pw", "bohr^3")

    @classmethod
    def restore(cls, group: h5py.Group) -> Self:
        return cls(records.read_named(group, "alpha_pw"))


@dataclass(frozen=True, eq=False)
class _Part:
    """A part of the dipole operator: on some centres, on some sites, or out of some orbitals of occupied states."""

    name: str
    share_c: Array | float = 1.0
    share_m: Array | float = 1.0
    source_filter_a: Array | None = None


class Partials(LightObservable):
    finding = PartialSpectra

    def __init__(self, job: Job, state: GroundState, detailed_eV: list[float]) -> None:
        super().__init__(job, state, detailed_eV)
        self._families = job.analysis.partials
        self._sets = centre_sets(state.structure, self._families, job.analysis.groups)
        if job.response.representation == "grid" and set(PRODUCT_FAMILIES) & set(self._families):
            log.info("The grid has no product functions, so %s are left out", " and ".join(PRODUCT_FAMILIES))

    @staticmethod
    def without_repeats(job: Job) -> Job:
        return load_job(job, [f"analysis.partials={[family for family in job.analysis.partials if family != 'atom']}"])

    @staticmethod
    def demands(job: Job, system: System) -> tuple[int, int]:
        families = job.analysis.partials
        degrees = system.orbitals.basis.lmax + 1
        by_l = {"occupied_l": degrees, "product_l": 2, "orbital_l": 2 * degrees - 1}  # a dipole needs l' - l of 0 or 1
        count = len(centre_sets(system.structure, families, job.analysis.groups))
        return count + sum(by_l.get(family, 0) for family in families), "atom" in families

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
        parts = self._parts(sector.space.sites)
        axes = self.axes(sector)
        for _, alike in groupby(parts, lambda part: id(part.source_filter_a)):  # a block has one filter
            operators = list(product(alike, axes))
            for block in blocks(len(operators)):
                potentials = [self.dipole_potential(sector, x, p.share_c, p.share_m) for p, x in operators[block]]
                yield sector.amplitudes(np.array(potentials), operators[0][0].source_filter_a)

    def read(self, sector: Sector, solution: Solution) -> dict[str, Array]:
        parts = self._parts(sector.space.sites)
        energies, drives, _ = solution.observed_wdP.shape
        parts_Pw = np.einsum("wdPd->Pw", solution.observed_wdP.reshape(energies, drives, len(parts), drives))
        found = {part.name: alpha_w for part, alpha_w in zip(parts, parts_Pw, strict=True)}
        return found | (self._by_centre(sector, solution) if "atom" in self._families else {})

    def _by_centre(self, sector: Sector, solution: Solution) -> dict[str, Array]:
        """One part per centre. That takes the whole density, at one product with χ0 per frequency and drive."""
        space = sector.space
        symmetry = self.state.symmetry
        count = len(self.state.kinds_c)
        dipoles_mx = self.dipoles(sector)
        parts_cw = np.zeros((count, len(sector.energies_w)), complex)
        for w, (d, axis) in product(range(len(sector.energies_w)), enumerate(self.axes(sector))):
            real, imaginary = sector.densities(solution.induced(w, d))
            dipoles_cx = np.zeros((count, 3), complex)
            np.add.at(dipoles_cx, space.sites.centre_m, -dipoles_mx * space.unfold(real + 1j * imaginary)[:, None])
            dipoles_cx = self.irrep_part(dipoles_cx, sector.irrep)
            for operation, weights_x in self.directions.shares(axis):
                parts_cw[symmetry.point_images_oc[operation], w] += dipoles_cx @ weights_x
        return {f"atom_{c + 1}": alpha_w for c, alpha_w in enumerate(sector.team.sum(parts_cw))}

    def assemble(self, readings: list[Reading], world: Team) -> PartialSpectra:
        names = readings[0].value
        return PartialSpectra({name: self.on_spectrum(readings, [r.value[name] for r in readings]) for name in names})


def family_and_member(name: str) -> tuple[str, str]:
    """`ghost_layer_3` is `ghost 3` of the family `layer`."""
    match = re.fullmatch(f"(ghost_)?({'|'.join(_FAMILIES)})_(.+)", name)
    return (match[2], ("ghost " if match[1] else "") + match[3]) if match else ("group", name)


def partial_families(spectrum: Spectrum, partials: Mapping[str, Array]) -> dict[str, dict[str, Array]]:
    """Cross sections by family and member."""
    families: dict[str, dict[str, Array]] = {}
    for name, alpha_w in partials.items():
        family, member = family_and_member(name)
        families.setdefault(family, {})[member] = spectrum.cross_section_of(alpha_w)
    return families


def family_curves(spectrum: Spectrum, members: Mapping[str, Array]) -> Curves:
    """The total, then the members. A large family shows its strongest ones."""
    strongest = sorted(members, key=lambda name: -abs(members[name]).max())[:_MOST_CURVES]
    shown = {name: part_w for name, part_w in members.items() if name in strongest}
    # The space keeps the total apart from a user's group of that name.
    return {name: spectrum.smooth(part_w) for name, part_w in ({"total ": spectrum.cross_section_w} | shown).items()}


def partials_figure(spectrum: Spectrum, partials: Mapping[str, Array], scales: Scales = PLAIN) -> Figure:
    """A panel for each family of partial cross sections."""
    families = scales.chosen(partial_families(spectrum, partials))
    columns = min(len(families), 2)
    rows = -(-len(families) // columns)
    figure = new_figure(4.6 * columns, 3.3 * rows)
    for number, (family, members) in enumerate(families.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        draw_curves(axes, scales.in_unit(family_curves(spectrum, members)), True, scales)
        note = f" ({_MOST_CURVES} strongest of {len(members)})" if len(members) > _MOST_CURVES else ""
        axes.set_title(_FAMILIES[family] + note, fontsize=10)
    return figure
