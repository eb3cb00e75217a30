"""The geometry at which a run computed its last states.

`.STRUCT_OUT` holds it, and so does an HSX file from version 1. `.XV` is written for a restart, after the atoms have
moved: it holds the *next* geometry after molecular dynamics, and after a relaxation that ran out of steps.
"""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mpi_tddft.errors import InputError
from mpi_tddft.siesta.fdf import Fdf
from mpi_tddft.siesta.geometry import (
    DYNAMICS,
    RELAXATIONS,
    Geometry,
    fdf_geometry,
    moves_atoms,
    read_struct_out,
    read_xv,
    run_type,
    takes_steps,
)
from mpi_tddft.siesta.hsx import read_hsx
from mpi_tddft.siesta.outputs import ONE_RUN, Outputs
from mpi_tddft.text import fortran_float, read_text
from mpi_tddft.units import FORCE_EV_A

log = logging.getLogger("mpi_tddft")

_ROUNDING = 1e-4
"""In bohr. `.XV` and `.STRUCT_OUT` agree to this where no atom moved. Then the first has more digits."""
_FORCES_EV_A = {"ev/ang": 1.0, "ry/bohr": FORCE_EV_A / 2, "ha/bohr": FORCE_EV_A}
"""Units of force, in the eV/Å of the `.FA` file."""


def last_geometry(fdf: Fdf, outputs: Outputs) -> Geometry:
    """The best that the text files give. If it is `ahead`, the HSX file may yet confirm or replace it."""
    last = _from_outputs(fdf, outputs)
    at_start = not (moves_atoms(fdf) or fdf.flag("MD.UseSaveXV", default=fdf.flag("UseSaveData")))
    if last is None and moves_atoms(fdf):
        raise InputError(
            f"{fdf.path} moves its atoms, and {outputs.label}.XV with the last geometry does not exist, nor does "
            f"{outputs.label}.STRUCT_OUT. SIESTA always writes them: copy both beside the fdf"
        )
    if last is None or (last.ahead and at_start):
        return fdf_geometry(fdf)
    count = fdf.integer("NumberOfAtoms", len(last.indices_c))
    if count != len(last.indices_c) and not fdf.block("SuperCell"):
        raise InputError(
            f"{last.path} is from another run: it has {len(last.indices_c)} atoms, and {fdf.path.name} has {count}. "
            f"{ONE_RUN}"
        )
    try:
        if at_start and not last.matches(fdf_geometry(fdf)):
            log.warning(f"{fdf.path} moves no atoms, but {last.path.name} has another geometry, which is the one used")
    except InputError as error:
        log.warning(f"the geometry of {last.path.name} is used, and that of the fdf cannot be read. {error}")
    return last


def check_not_ahead(fdf: Fdf, outputs: Outputs, geometry: Geometry) -> None:
    """Refuse a geometry that is known to be a step past the states, and warn of one that may be."""
    if not geometry.ahead or _relaxed(fdf, outputs):
        return
    remedy = f"Copy {outputs.label}.STRUCT_OUT, which SIESTA always writes, beside the fdf"
    if run_type(fdf) in DYNAMICS:
        raise InputError(f"after molecular dynamics, {geometry.path} is one step past the states. {remedy}")
    log.warning(f"unless the run ended at a relaxed geometry, {geometry.path} is one step past the states. {remedy}")


def _from_outputs(fdf: Fdf, outputs: Outputs) -> Geometry | None:
    restart = read_xv(path) if (path := outputs.find("XV")) else None
    if path := outputs.find("STRUCT_OUT"):
        try:
            computed = read_struct_out(path)
        except InputError as error:
            if takes_steps(fdf):
                raise
            log.warning(f"{path.name} is not needed and is ignored. {error}")
        else:
            return restart if restart and restart.matches(computed, _ROUNDING) else computed
    if restart:
        return replace(restart, ahead=takes_steps(fdf))
    if path := outputs.find("HSX"):
        with suppress(InputError):  # reported, or passed over, when the states are read
            return read_hsx(path).geometry
    return None


def _relaxed(fdf: Fdf, outputs: Outputs) -> bool:
    """Whether the forces in `.FA` ended a relaxation, which then took no further step."""
    path = outputs.find("FA")
    if path is None or run_type(fdf) not in RELAXATIONS or fdf.flag("MD.VariableCell"):
        return False
    try:
        rows = np.array([fortran_float(word) for word in read_text(path).split()[1:]]).reshape(-1, 4)
        return bool(np.abs(rows[:, 1:]).max() < fdf.quantity("MD.MaxForceTol", _FORCES_EV_A, 0.04))
    except (InputError, ValueError):
        return False
