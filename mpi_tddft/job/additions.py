"""What `analyze` adds to a run stays with it: through later analyses, and when the run is repeated."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi_tddft.errors import InputError
from mpi_tddft.job.added_partials import joined_partials, record_of
from mpi_tddft.job.checkpoints import set_aside
from mpi_tddft.job.results import Result, load, plain
from mpi_tddft.observables.listed import OBSERVABLES

_KEYS = {listing.key.rpartition(".")[2]: listing for listing in OBSERVABLES if listing.flag}
"""Under these names, the record of an analysis says what it was asked for."""


def _joined(main: Result, old: Result, new: Result, analyses: list[dict[str, Any]]) -> Result:
    """The main result with the findings of both. Where both have one that can be added, the newer one stays."""
    found: dict[str, Any] = {}
    for listing in OBSERVABLES:
        findings = tuple({one.suffix: one for one in (*old.findings(listing), *new.findings(listing))}.values())
        if listing.several:
            found[listing.name] = findings
        elif findings and (listing.flag or getattr(main, listing.name) is None):
            (found[listing.name],) = findings
    joined = replace(main, **found)
    of_run = main.summary.get("run_converged", main.converged)
    verdicts = {"run_converged": of_run, "converged": of_run and _all_converged(analyses)}
    return replace(joined, summary=main.summary | joined.findings_summary() | {"analyses": analyses} | verdicts)


def _all_converged(analyses: list[dict[str, Any]]) -> bool:
    """For each thing that was added, the last analysis that gave it counts."""
    verdicts = {}
    for record in analyses:
        for key, listing in _KEYS.items():
            for item in record.get(key, []) if listing.several else [key] * bool(record.get(key)):
                verdicts[key, item] = record["converged"]
        for key in ("partials", "groups"):
            verdicts |= {(key, name): record["converged"] for name in record.get(key, ())}
    return all(verdicts.values())


def with_analysis(earlier: Result, new: Result) -> Result:
    """The earlier result with the findings of an analysis, whose cost is listed beside that of the run."""
    record = {key: new.summary.get(key) for key in ("converged", "ranks", "chi0_products", "accuracy", "seconds")}
    record |= {key: listing.asked(new.job) for key, listing in _KEYS.items()}
    record |= record_of(earlier.job, new.job)
    joined = _joined(earlier, earlier, new, [*earlier.summary.get("analyses", []), plain(record)])
    return replace(joined, partials=joined_partials(earlier.partials, new.partials, [record]))


def with_earlier_additions(new: Result, folder: Path | None) -> Result:
    """A repeated run's result, with all that was added to the one that it replaces in its folder."""
    if folder is None or not (folder / "result.h5").exists():
        return new
    try:
        earlier = load(folder)
    except InputError as error:
        set_aside(folder / "result.h5", error)
        return new
    if not (analyses := earlier.summary.get("analyses")):
        return new
    partials = joined_partials(new.partials, earlier.partials, analyses)
    return replace(_joined(new, earlier, new, analyses), partials=partials)
