"""Fingerprints of inputs. They cover the contents of files and not their places, so a folder can be moved."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tddft.errors import InputError
from mpi_tddft.ground_state.spin import Spin
from mpi_tddft.job.cautions import keeping_warnings
from mpi_tddft.job.geometry import read_file
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.raman import DRAWING_KEYS

_EFFORT = ("max_iterations", "max_relax_steps")
"""These decide how long a job tries, and not what it finds."""


def digest(path: Path) -> str:
    """A hash of a file's contents."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha1").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path and its permissions") from None


def _fingerprint(*parts: Any) -> str:
    return hashlib.sha1(json.dumps(parts, sort_keys=True, default=digest).encode()).hexdigest()


def _settings(job: Job, table: str, leave_out: Iterable[str] = ()) -> dict[str, Any]:
    """Keys at their defaults are left out, so that a later version's new keys change no fingerprint."""
    return getattr(job, table).model_dump(exclude={*_EFFORT, *leave_out}, exclude_defaults=True)


def _understood(job: Job) -> dict[str, Any]:
    """What the structure file was taken to hold, where that is more than its face value.

    The hash of the file stands for the face value. A charge of zero that replaces the file's shows only here, as do
    `structure.elements` and the files that this one includes.
    """
    if not job.structure.is_read:
        return {"net_charge": 0} if job.structure.adsorbate and job.structure.own_charge == 0 else {}
    try:
        with keeping_warnings(silent=True):
            reading = next(iter(read_file(job.structure).values()))
    except InputError:  # reported when the job runs
        return {}
    structure = reading.structure
    found: dict[str, Any] = {}
    if not reading.literal:
        found["centres"] = [structure.numbers_c, structure.ghost_c, structure.positions_cx]
        found["net_charge"] = [structure.charge]
    if Spin.of(structure, job.ground_state).polarized and (structure.unpaired or structure.moments_c is not None):
        found["spin"] = [structure.unpaired or 0, () if structure.moments_c is None else structure.moments_c]
    # Adding zero removes the sign of a negative zero.
    return {key: [(np.array(part, float).round(5) + 0.0).tolist() for part in parts] for key, parts in found.items()}


def ground_state_identity(job: Job, sources: Iterable[Path]) -> str:
    """`sources` are the files of a SIESTA run, or a saved ground state."""
    structure = _settings(job, "structure", ("elements",)) | _understood(job)
    return _fingerprint(structure, _settings(job, "ground_state", ("siesta", "saved")), list(sources))


def _used(job: Job, table: str, leave_out: Iterable[str] = ()) -> list[dict[str, Any]]:
    """A table's keys, or nothing where it has none set: a new table changes no earlier fingerprint."""
    return [{table: keys}] if (keys := _settings(job, table, leave_out)) else []


def space_identity(job: Job, ground_state: str) -> str:
    """What saved densities depend on. They serve any frequencies and any broadening."""
    response = job.response
    keys = response.kernel, response.representation, response.product_accuracy, response.grid_spacing_A
    return _fingerprint(ground_state, *keys, *_used(job, "medium"))


def job_identity(job: Job, ground_state: str) -> str:
    """What the results depend on."""
    tables = _settings(job, "response"), _settings(job, "analysis"), *_used(job, "medium"), *_used(job, "beam")
    tables += *_used(job, "emitter"), *_used(job, "raman", DRAWING_KEYS), *_used(job, "states")
    return _fingerprint(ground_state, *tables)
