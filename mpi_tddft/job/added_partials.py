"""The families and the groups of partial spectra that `analyze` adds.

A run keeps its own job, so that the same input still resumes it. What was added is told by the records of its analyses:
`partials` lists the families of each, and `groups` all groups that were added so far.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from mpi_tddft.errors import InputError
from mpi_tddft.job.results import Result
from mpi_tddft.observables.partials import PRODUCT_FAMILIES, PartialSpectra, family_and_member
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.reading import load_job

Records = Sequence[Mapping[str, Any]]


def read_groups(texts: Sequence[str], run: Result) -> dict[str, list[int]]:
    """From words such as `tip=1,4-6`."""
    groups: dict[str, list[int]] = {}
    centres = len(run.structure.ghost_c)
    for text in texts:
        name, _, listed = text.rpartition("=")
        spans = [re.fullmatch(r"\s*(\d{1,9})(?:-(\d{1,9}))?\s*", span) for span in listed.strip("[] ").split(",")]
        ends = [(int(span[1]), int(span[2] or span[1])) for span in spans if span]
        if not name or len(ends) < len(spans) or any(first > last for first, last in ends):
            raise InputError(f"cannot read --groups {text}. Write a name and atom numbers, such as tip=1,4-6")
        if min(ends)[0] < 1 or max(last for _, last in ends) > centres:
            raise InputError(f"--groups {text} needs numbers from 1 to {centres}, the run's atoms and ghosts")
        if name in groups or name in run.job.analysis.groups:
            raise InputError(f"there is a group {name} already, in this command or in the run's input. Change the name")
        groups[name] = sorted({number for first, last in ends for number in range(first, last + 1)})
    return groups


def added_so_far(records: Records) -> tuple[list[str], dict[str, list[int]]]:
    """The families and the groups. A later group replaces one of its name."""
    families = [family for record in records for family in record.get("partials", [])]
    return families, {name: atoms for record in records for name, atoms in record.get("groups", {}).items()}


def with_partials(job: Job, families: Sequence[str], groups: Mapping[str, Sequence[int]]) -> Job:
    """The job with these too."""
    tables = job.model_dump(exclude_unset=True)
    more = {"partials": [*job.analysis.partials, *families], "groups": job.analysis.groups | dict(groups)}
    return load_job(tables | {"analysis": tables.get("analysis", {}) | more})


def check_families(job: Job, families: Sequence[str]) -> None:
    if job.response.representation == "grid" and (lacking := [one for one in families if one in PRODUCT_FAMILIES]):
        raise InputError(f"the run has the grid representation, which has no {lacking[0]}. Remove it from --partials")


def record_of(run: Job, work: Job) -> dict[str, Any]:
    """What the job of an analysis has beyond that of its run."""
    return {
        "partials": [family for family in work.analysis.partials if family not in run.analysis.partials],
        "groups": {name: atoms for name, atoms in work.analysis.groups.items() if name not in run.analysis.groups},
    }


def joined_partials(kept: PartialSpectra, added: PartialSpectra, records: Records) -> PartialSpectra:
    """With those families of `added` that the records name. The groups are one family, since they share a rest."""
    families, groups = added_so_far(records)
    taken = {family.removesuffix("_l") for family in families} | ({"group"} if groups else set())
    own = {name: alpha_w for name, alpha_w in kept.items() if family_and_member(name)[0] not in taken}
    return PartialSpectra(own | {name: added[name] for name in added if family_and_member(name)[0] in taken})
