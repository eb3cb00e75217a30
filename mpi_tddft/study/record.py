"""`case.json` and `start.xyz`: what a study keeps in a case's folder, beside the job's own files."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from mpi_tddft.errors import InputError, RunError
from mpi_tddft.files import atomic
from mpi_tddft.job.results import load
from mpi_tddft.job.source import job_structure
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.reading import load_job
from mpi_tddft.structure.derived import carry_strain
from mpi_tddft.structure.files import write_structure
from mpi_tddft.study.cases import Case

DONE = "done"


class Waiting(RunError):
    """A case cannot start before its parent is done."""


@dataclass(frozen=True)
class Outcome:
    """The state of a case. Its times add up over all attempts that were not killed outright."""

    identity: str = ""
    status: str = "to do"
    message: str = ""
    attempts: int = 0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    parent_identity: str = ""
    """That of the parent when this case started."""

    def write(self, folder: Path) -> None:
        with atomic(folder / "case.json") as path:
            path.write_text(json.dumps(asdict(self), indent=2) + "\n", encoding="utf-8")


def read_json(path: Path) -> dict[str, Any]:
    """Empty for a missing or damaged file."""
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return data if isinstance(data, dict) else {}


def read_record(case: Case, output: Path) -> Outcome:
    """The state of a case in the study folder `output`. It is "changed" if it was finished with other settings."""
    folder, data = output / case.name, read_json(output / case.name / "case.json")
    kept: dict[str, Any] = {key: data[key] for key, v in asdict(Outcome()).items() if type(data.get(key)) is type(v)}
    record = Outcome(**kept)
    if record.status == DONE and not ((folder / "result.h5").exists() and read_json(folder / "summary.json")):
        record = replace(record, status="unfinished")
    fresh = Outcome(status="on request") if case.on_request else Outcome()
    if not record.identity:
        return fresh
    try:
        same = record.identity == case.identity()
    except InputError as error:
        return replace(record, status="failed", message=str(error))
    return record if same else replace(record, status="changed") if record.status == DONE else fresh


def begin(case: Case, output: Path, overwrite: bool) -> tuple[Job, Outcome]:
    """The job to run, with its start geometry written, and the record of this attempt. Hold the case's lock."""
    folder, record, parent = output / case.name, read_record(case, output), case.parent
    if record.status == "changed" and not overwrite:
        raise InputError(
            f"{folder} was finished with other settings. Rename the case, "
            f"or replace its results with --index {case.index} --overwrite"
        )
    record = Outcome() if overwrite else record
    data, start = case.job.model_dump(exclude_unset=True), folder / "start.xyz"
    if parent and (case.link == "ground_state_of" or not (record.identity and start.exists())):
        theirs = read_record(parent, output)
        if theirs.status != DONE:
            raise Waiting(
                f"it starts from {parent.name}, which is not done. Finish that first, with --index {parent.index}"
            )
        record = replace(record, parent_identity=theirs.identity)
        if case.link != "ground_state_of":
            _write_start(case, parent, output)
    if parent and case.link == "ground_state_of":
        data["structure"] = {"symmetry": case.job.structure.symmetry}
        data["ground_state"] = {"saved": output / parent.name}
    elif parent:
        in_file = ("mackay", "element", "lattice_constant_A", "ghosts", "charge")
        data["structure"] = {key: v for key, v in data["structure"].items() if key not in in_file} | {"file": start}
    record = replace(record, identity=case.identity(), status="unfinished", message="", attempts=record.attempts + 1)
    record.write(folder)
    return load_job(data), record


def _write_start(case: Case, parent: Case, output: Path) -> None:
    model = load(output / parent.name).structure
    structure = carry_strain(job_structure(case.job), job_structure(parent.job), model)
    with atomic(output / case.name / "start.xyz") as path:
        write_structure(path, structure)
