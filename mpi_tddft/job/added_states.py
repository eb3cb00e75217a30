"""The excited states that `analyze` adds. Its words change the table `states` of the last analysis, or of the run."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi_tddft.errors import InputError
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.reading import load_job

_CHOICES = ("count", "below_eV")


def with_states(job: Job, records: Sequence[Mapping[str, Any]], words: Sequence[str], again: bool) -> Job:
    """From words such as `20` and `triplets=true`. Without any, the earlier states are found `again`, or left out.

    Earlier pictures are drawn anew, since the states may now have other numbers.
    """
    tables = [job.states.model_dump(exclude_defaults=True), *(one["states"] for one in records if one.get("states"))]
    earlier = dict(tables[-1]) if words or again else {}
    settings = [word if "=" in word else f"count={word}" for word in words]
    if any(setting.startswith("=") for setting in settings):
        raise InputError(f"cannot read --states {' '.join(words)}. Write a number and keys, as in 20 triplets=true")
    if any(setting.partition("=")[0].strip() in _CHOICES for setting in settings):
        earlier = {key: value for key, value in earlier.items() if key not in _CHOICES}
    pictures = earlier.pop("pictures", ())
    job = load_job(job.model_dump(exclude_unset=True) | {"states": earlier}, [f"states.{one}" for one in settings])
    pictures = sorted({*job.states.pictures, *(n for n in pictures if n <= (job.states.count or n))})
    return load_job(job, [f"states.pictures={pictures}"])
