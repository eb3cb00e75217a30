"""The mean over the frames of a trajectory. Each frame is computed as a job of its own would be."""

import logging
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from mpi_tddft.errors import ConvergenceError, InputError
from mpi_tddft.job.evaluation import Underway
from mpi_tddft.job.facts import system_notes
from mpi_tddft.job.relativity import relativistic_elements
from mpi_tddft.job.results import Result, plain
from mpi_tddft.job.series import Geometry, Series, repeat_their_warnings, summed_work
from mpi_tddft.job.source import Source
from mpi_tddft.job.species import build_system
from mpi_tddft.observables.frames import Frames
from mpi_tddft.observables.listed import OBSERVABLES
from mpi_tddft.observables.partials import PartialSpectra
from mpi_tddft.observables.peaks import peak_summary
from mpi_tddft.orbitals.system import System
from mpi_tddft.plan.choice import SeriesPlan
from mpi_tddft.plan.series import SeriesSizes
from mpi_tddft.plan.sizes import count_sizes
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.parallel import ParallelInput
from mpi_tddft.structure.model import Structure

log = logging.getLogger("mpi_tddft")

_SAME = ("formula", "fragments", "charge", "electrons", "functional", "kernel", "krylov_solver", "sizes")
"""The mean's summary takes these entries from the first frame, ..."""
_MEANS = ("total_energy_eV", "fermi_level_eV", "homo_eV", "lumo_eV", "unpaired_electrons")
"""... and gives the mean of these."""
_CORRELATED = 0.3
"""With this correlation r between neighbours, the true error is √((1 + r) / (1 - r)) = 1.4 times the stated one."""


def _system(job: Job, structure: Structure) -> System:
    return build_system(structure, job.ground_state, job.structure.symmetry)


def frame_sizes(source: Source) -> SeriesSizes:
    """The last frame stands for all, since the first is often the symmetric start. Refuses what has no mean."""
    job = source.job
    for listing in OBSERVABLES:
        if listing.key and listing.asked(job) and listing.name != "frames" and not listing.observable.finding.HAS_MEAN:
            raise InputError(
                f"{listing.key} belongs to one geometry, and has no mean over structure.frames. Remove it, and ask "
                "for it in a job on a single frame"
            )
    count = len(source.frames)
    sizes = count_sizes(job, _system(job, source.frames[max(source.frames)]), source.channels, None)
    each = job.model_copy(update={"parallel": ParallelInput()})  # its `groups` are those of the series
    return SeriesSizes(each, [(sizes, count)], True, f"{count} frames")


def mean_over_frames(underway: Underway, plan: SeriesPlan, source: Source, identity: str) -> Result | None:
    """On rank 0, the mean over the frames that converged. It counts as converged only if all did."""
    job = underway.job
    frames = {Geometry(f"frame {n}", partial(_system, job, one)): n for n, one in source.frames.items()}
    outcomes = Series(underway, plan, identity).run(list(frames))
    results = {
        frames[one]: outcome.result for one, outcome in outcomes.items() if outcome.result and not outcome.failure
    }
    failures = {frames[one]: outcome.failure for one, outcome in outcomes.items() if outcome.failure}
    if not underway.team.share(bool(results)):
        number, failure = underway.team.share(min(failures.items(), default=(0, "")))
        raise ConvergenceError(f"every frame failed. In frame {number}, {failure}")
    if underway.team.rank > 0:
        return None
    repeat_their_warnings(outcomes)
    for number, failure in failures.items():
        log.warning("frame %d is left out of the mean: %s", number, failure)
    mean = _mean(job, results, list(failures))
    notes = system_notes(job, source.system, source.channels) + _correlation_notes(mean.frames)
    return replace(
        mean, summary=mean.summary | {"notes": notes, "relativistic": relativistic_elements(job, mean.structure)}
    )


def _mean(job: Job, by_frame: dict[int, Result], failed: list[int]) -> Result:
    results = list(by_frame.values())
    first = results[0]
    found: dict[str, Any] = {}
    for listing in OBSERVABLES:
        findings = [finding for result in results for finding in result.findings(listing)]
        if findings and listing.observable.finding.HAS_MEAN:
            found[listing.name] = _mean_finding(findings)
    spectrum = found["spectrum"]
    sections_Fw = np.array([result.spectrum.cross_section_w for result in results if result.spectrum])
    frames = Frames(spectrum.energies_w, np.array(list(by_frame)), sections_Fw, np.array(failed, int))
    summary = {key: first.summary[key] for key in _SAME if key in first.summary} | {"converged": not failed}
    summary |= peak_summary(spectrum, first.structure, job.analysis.plasmon_window_eV, job.analysis.interband_window_eV)
    for key in _MEANS:
        if None not in (values := [result.summary.get(key) for result in results]):
            summary[key] = np.mean(np.array(values))
    summary["collective"] = sum(bool(result.summary.get("collective")) for result in results) > len(results) / 2
    summary |= summed_work(results) | {"scf_steps": sum(result.summary["scf_steps"] for result in results)}
    mean = Result(job, first.structure, spectrum, _mean_partials(results), plain(summary))
    return mean.with_findings(frames=frames, **found)


def _mean_finding(findings: list[Any]) -> Any:
    """Numbers that differ between the frames become their mean, and a text that differs becomes empty."""
    means: dict[str, Any] = {}
    for name in (field.name for field in fields(findings[0])):
        first, *_ = values = [getattr(finding, name) for finding in findings]
        if all(np.array_equal(value, first) for value in values):
            continue
        means[name] = "" if isinstance(first, str) else np.mean(values, axis=0)
    return replace(findings[0], **means)


def _mean_partials(results: list[Result]) -> PartialSpectra:
    """A part that a frame lacks, such as a layer, counts as zero there. So each family still adds up."""
    totals: dict[str, Any] = {}
    for result in results:
        for name, alpha_w in result.partials.items():
            totals[name] = totals.get(name, 0) + alpha_w
    return PartialSpectra({name: total_w / len(results) for name, total_w in totals.items()})


def _correlation_notes(frames: Frames) -> list[str]:
    if frames.correlation < _CORRELATED:
        return []
    return [
        f"the spectra of neighbouring frames have a correlation of {frames.correlation:.2f}, so the standard error is "
        "too small. Take frames that lie farther apart"
    ]
