"""From an fdf file and the outputs beside it to one checked ground state."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.species import Species
from mpi_tddft.siesta import settings, xc
from mpi_tddft.siesta.convergence import check_convergence
from mpi_tddft.siesta.electrons import check_electrons, count_electrons, run_temperature
from mpi_tddft.siesta.fdf import Fdf, read_fdf
from mpi_tddft.siesta.geometry import Geometry
from mpi_tddft.siesta.last_geometry import check_not_ahead, last_geometry
from mpi_tddft.siesta.options import check_options
from mpi_tddft.siesta.outputs import Found, OrbitalList, Outputs
from mpi_tddft.structure.layers import find_layers
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.periodic import unwrap


@dataclass(frozen=True, eq=False)
class SiestaRun:
    """A finished run on a finite system, in hartree and bohr. Its states are still in their file."""

    structure: Structure
    """The geometry of the states, made whole if it wrapped round its cell."""
    species: tuple[Species, ...]
    kinds_c: Array
    """Indices into `species`."""
    functional: str
    temperature: float
    electrons: float
    sources: tuple[Path, ...]
    """Every file that the result rests on."""
    found: Found = field(repr=False)
    signs_a: Array = field(repr=False)
    """The factor (-1)^m by which SIESTA's harmonics differ from those of `Species`."""

    @property
    def channels(self) -> int:
        return self.found.spin.channels

    def states(self, start: int, stop: int, channel: int = 0) -> Array:
        """Coefficients [state, orbital] from the WFSX file, for the harmonics of `Species`.

        With spin-orbit coupling, a state is one spinor of a Kramers pair, and its c_0 to c_3 stand in a row.
        """
        wfsx = self.found.wfsx_u[channel]
        return wfsx[start:stop] * np.tile(self.signs_a, wfsx.units)


def read_siesta(fdf: Path | str) -> SiestaRun:
    """The run of this input file, whose outputs lie in the same folder. Nothing is diagonalized."""
    options = read_fdf(Path(fdf))
    outputs = Outputs(options.path.parent, options.string("SystemLabel", "siesta"))
    spin = settings.read_spin(options)
    check_options(options)
    if options.block("ChemicalSpeciesLabel") and not outputs.wfsx_paths() and not outputs.find("HSX"):
        raise outputs.missing()
    by_index = settings.read_species(options, spin)
    geometry = last_geometry(options, outputs)
    settings.refuse_k_points(options, geometry.cell_xx)
    species, kinds_c = _assign(by_index, geometry, options)
    basis, signs_a = _basis(species, kinds_c)
    functional = xc.functional_name(options)
    xc.check_functional(options, functional, species)
    valence = float(np.array([kind.valence for kind in species])[kinds_c].sum())
    electrons = count_electrons(options, valence, len(signs_a), spin.moment)

    found = outputs.states(Found(geometry, basis, spin))
    structure = _structure(found.geometry, species, kinds_c, options.real("NetCharge", 0.0))
    check_not_ahead(options, outputs, found.geometry)
    check_convergence(options, outputs.label)
    temperature = run_temperature(options, found)
    check_electrons(options, found, electrons, temperature)
    files = [file.path for file in (found.geometry, *found.wfsx_u, found.eig, found.hsx) if file is not None]
    sources = tuple(dict.fromkeys([*options.sources, *files]))
    return SiestaRun(structure, species, kinds_c, functional, temperature, electrons, sources, found, signs_a)


def _structure(geometry: Geometry, species: tuple[Species, ...], kinds_c: Array, charge: float) -> Structure:
    numbers_c = np.array([kind.number for kind in species])[kinds_c]
    ghost_c = np.array([kind.ghost for kind in species])[kinds_c]
    vectors = np.zeros((0, 3)) if geometry.cell_xx is None else geometry.cell_xx
    positions_cx = unwrap(numbers_c, geometry.positions_cx, ghost_c, vectors, str(geometry.path))
    return Structure(numbers_c, positions_cx, ghost_c, find_layers(positions_cx, ghost_c), charge)


def _assign(by_index: dict[int, Species], geometry: Geometry, fdf: Fdf) -> tuple[tuple[Species, ...], Array]:
    """The species that are in use, and the one of each centre."""
    used, kinds_c = np.unique(geometry.indices_c, return_inverse=True)
    for index in used:
        stated = () if geometry.numbers_c is None else geometry.numbers_c[geometry.indices_c == index]
        if index not in by_index or np.any(np.not_equal(stated, by_index[index].number)):
            raise InputError(
                f"species {index} of {geometry.path} is absent from ChemicalSpeciesLabel in {fdf.path.name}, or is "
                "another element there. Use the files of one run"
            )
    return tuple(by_index[index] for index in used), kinds_c


def _basis(species: tuple[Species, ...], kinds_c: Array) -> tuple[OrbitalList, Array]:
    """The orbitals of all centres, and the factor (-1)^m by which SIESTA's harmonics differ from ours."""
    tables = [
        np.array([(shell.l, m) for shell in kind.orbitals for m in range(-shell.l, shell.l + 1)]) for kind in species
    ]
    l_a, m_a = np.concatenate([tables[kind] for kind in kinds_c]).T
    centres_a = np.repeat(np.arange(len(kinds_c)), [len(tables[kind]) for kind in kinds_c])
    labels_a = np.array([kind.label.encode()[:20] for kind in species])[kinds_c[centres_a]]
    return OrbitalList(centres_a, labels_a, l_a), 1.0 - 2 * (m_a % 2)
