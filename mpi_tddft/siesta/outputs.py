"""Which of a run's files give the states, and whether they all come from that one run."""

import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.siesta.eig import Eig, read_eig, same_levels, states_per_level
from mpi_tddft.siesta.geometry import Geometry
from mpi_tddft.siesta.hsx import Hsx, read_hsx
from mpi_tddft.siesta.magnetization import check_hsx_unmagnetized, check_wfsx_unmagnetized
from mpi_tddft.siesta.settings import RunSpin
from mpi_tddft.siesta.wfsx import Wfsx, read_wfsx

log = logging.getLogger("mpi_tddft")

ONE_RUN = "Rerun SIESTA to the end in a clean folder"
_SAMPLES = 24


@dataclass(frozen=True, eq=False)
class OrbitalList:
    """The orbitals that the geometry and the `ion.xml` files imply."""

    centres_a: Array
    labels_a: Array
    l_a: Array


@dataclass(frozen=True, eq=False)
class Found:
    """What is known of a run, with the files that were found to belong to it."""

    geometry: Geometry
    basis: OrbitalList
    spin: RunSpin
    eig: Eig | None = None
    wfsx_u: tuple[Wfsx, ...] = ()
    """Empty where the states must come from the HSX file."""
    hsx: Hsx | None = None


@dataclass(frozen=True)
class Outputs:
    """The files named after one SystemLabel."""

    folder: Path
    label: str

    def find(self, extension: str) -> Path | None:
        path = self.folder / f"{self.label}.{extension}"
        return path if os.path.lexists(path) else None

    def wfsx_paths(self) -> list[Path]:
        return [path for name in ("fullBZ.WFSX", "WFSX", "selected.WFSX") if (path := self.find(name))]

    def missing(self) -> InputError:
        strangers = sorted(path.name for pattern in ("*.WFSX", "*.HSX") for path in self.folder.glob(pattern))
        hint = f" The folder has {strangers[0]}: check SystemLabel." if strangers else ""
        return InputError(
            f"neither {self.label}.fullBZ.WFSX nor {self.label}.HSX exists in {self.folder.resolve()}.{hint} "
            "Add these lines to the fdf and rerun SIESTA:\n    COOP.Write true\n    SaveHS true"
        )

    def states(self, found: Found) -> Found:
        """Add a WFSX file, or the HSX file where there is none, and the files that confirm it."""
        if path := self.find("EIG"):
            eig = read_eig(path)
            found.spin.check(eig.spins, path)
            found = replace(found, eig=eig)
        hsx_path = self.find("HSX")
        if not self.wfsx_paths():
            if hsx_path is None:
                raise self.missing()
            return _with_hsx_alone(found, hsx_path)
        errors = []
        for path in self.wfsx_paths():
            try:
                complete = replace(found, wfsx_u=read_wfsx(path))
                found.spin.check(complete.wfsx_u[0].spins, path)
                for channel in range(found.spin.channels):
                    _check_wfsx(complete, channel)
                complete = _with_witness(complete, hsx_path) if hsx_path else complete
            except InputError as error:
                errors.append((path, error))
                continue
            for ignored, _ in errors:
                log.warning(f"{ignored} is incomplete or left over from another run. {path.name} is used")
            return complete
        path, first = errors[0]
        own_fault = hsx_path and str(first).startswith(str(path)) and found.eig
        raise InputError(f"{first}, or remove {path.name} so that {self.label}.HSX is used") if own_fault else first


def _check_wfsx(found: Found, channel: int) -> None:
    wfsx, eig, geometry, basis = found.wfsx_u[channel], found.eig, found.geometry, found.basis
    size = len(basis.l_a)
    if len(wfsx.l_a) != size:
        raise InputError(
            f"{wfsx.path} is from another run: it has {len(wfsx.l_a)} orbitals, and {geometry.path.name} with the "
            f"ion.xml files gives {size}. {ONE_RUN}"
        )
    differs_a = (wfsx.centres_a != basis.centres_a) | (wfsx.labels_a != basis.labels_a)
    differs_a |= (wfsx.l_a != basis.l_a) & (wfsx.l_a >= 0)
    if differs_a.any():
        raise InputError(
            f"{wfsx.path} is from another run: the species or orbitals of atom {basis.centres_a[differs_a][0] + 1} "
            f"differ from those of {geometry.path.name} and the ion.xml files. {ONE_RUN}"
        )
    if len(wfsx.energies_n) != size:
        raise InputError(
            f"{wfsx.path} holds {len(wfsx.listed_n)} states, and the response needs all "
            f"{size * states_per_level(wfsx.spins)}. Rerun SIESTA with "
            "`COOP.Write true` and without WFS.Energy.Min/Max, WFS.Band.Min/Max and NumberOfEigenStates"
        )
    if eig and not eig.agrees(wfsx.energies_n, channel):
        raise InputError(
            f"{wfsx.path} is from another run than {eig.path.name}: their energies differ. "
            f"{ONE_RUN} with `COOP.Write true`"
        )
    if found.spin.spin_orbit:
        check_wfsx_unmagnetized(wfsx)


def _with_witness(found: Found, path: Path) -> Found:
    """Add the HSX file if it confirms the states. If not, it is ignored only where it is clearly the stale one."""
    sample = np.unique(np.linspace(0, len(found.basis.l_a) - 1, _SAMPLES).astype(int))
    states_una = [wfsx[sample] for wfsx in found.wfsx_u]
    try:
        hsx = _read_fitting_hsx(found, path)
        projected = [hsx.rows.project(states_na, channel) for channel, states_na in enumerate(states_una)]
    except InputError as error:
        if found.eig is None:
            raise
        log.warning(f"{path.name} is not needed and is ignored. {error}")
        return found
    orthonormal = same_energies = True
    for channel, (hamiltonian_nn, overlap_nn) in enumerate(projected):
        # Single precision limits both tests, the more so where large coefficients cancel.
        lengths_n = np.linalg.norm(states_una[channel], axis=1)
        noise_nn = 2e-6 * np.outer(lengths_n, lengths_n)
        orthonormal &= bool((np.abs(overlap_nn - np.eye(len(sample))) < 1e-3 + noise_nn).all())
        energies_n = found.wfsx_u[channel].energies_n[sample]
        shifts_n = np.diag(hamiltonian_nn) - energies_n
        shifts_n = np.maximum(np.abs(shifts_n - found.spin.offset(shifts_n, channel)) - np.diag(noise_nn), 0)
        same_energies &= same_levels(energies_n, energies_n + shifts_n)
    if orthonormal:
        found = replace(found, geometry=_geometry_of(hsx, found.geometry))
        if same_energies:
            return replace(found, hsx=hsx)
    if found.eig is None or (hsx.fits(found.geometry) and not orthonormal):
        raise InputError(
            f"{found.wfsx_u[0].path} is from another run than {path.name}: its states are not those of that "
            f"Hamiltonian and overlap. {ONE_RUN}"
        )
    log.warning(f"{path} is left over from another run or from an early SCF step, and is ignored")
    return found


def _with_hsx_alone(found: Found, path: Path) -> Found:
    """Its levels are compared with the EIG file later, once it has been diagonalized."""
    hsx = _read_fitting_hsx(found, path)
    geometry = _geometry_of(hsx, found.geometry)
    if found.spin.spin_orbit:
        check_hsx_unmagnetized(hsx.rows)
    if found.eig is None:
        log.warning(
            f"there is no .EIG file to show that {path} is from a finished SCF. Check that SIESTA ended normally"
        )
    return replace(found, geometry=geometry, hsx=hsx)


def _read_fitting_hsx(found: Found, path: Path) -> Hsx:
    hsx = read_hsx(path)
    found.spin.check(hsx.rows.spins, path)
    if not np.array_equal(hsx.l_a, found.basis.l_a):
        raise InputError(
            f"{path} is from another run: its {len(hsx.l_a)} orbitals are not the {len(found.basis.l_a)} that the "
            f"geometry and the ion.xml files give. {ONE_RUN}"
        )
    return hsx


def _geometry_of(hsx: Hsx, geometry: Geometry) -> Geometry:
    """The geometry of an HSX file that belongs to the states: the one given, unless that was a step ahead."""
    if geometry.ahead and hsx.geometry and np.array_equal(hsx.indices_c, geometry.indices_c):
        return hsx.geometry
    if hsx.fits(geometry):
        return replace(geometry, ahead=False)
    if geometry.ahead:
        raise InputError(
            f"{geometry.path} has another geometry than {hsx.path.name}: the atoms took one more step. "
            f"Copy {geometry.path.stem}.STRUCT_OUT, which SIESTA always writes, beside the fdf"
        )
    raise InputError(
        f"{geometry.path} has another geometry than {hsx.path.name}, so one of them is left over from another run. "
        f"{ONE_RUN}"
    )
