"""`mpi-tddft analyze`: more from a finished run, out of its ground state and its saved subspace."""

import json
import logging
import os
import shutil
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any

from mpi_tddft.errors import InputError
from mpi_tddft.files import atomic
from mpi_tddft.ground_state.storage import ground_state_file, intact_identity, load_ground_state
from mpi_tddft.job.added_partials import added_so_far, check_families, read_groups, with_partials
from mpi_tddft.job.added_states import with_states
from mpi_tddft.job.additions import with_analysis
from mpi_tddft.job.cautions import repeat_warnings
from mpi_tddft.job.folder import claim, lock
from mpi_tddft.job.identity import ground_state_identity, job_identity
from mpi_tddft.job.pipeline import Underway, finish, prepare, running
from mpi_tddft.job.report import log_to_folder
from mpi_tddft.job.results import Result, load
from mpi_tddft.job.source import Source
from mpi_tddft.observables.listed import OBSERVABLES, Listing
from mpi_tddft.observables.observable import energy_tag
from mpi_tddft.parallel.launch import world
from mpi_tddft.plan.layout import check_groups
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.parallel import ParallelInput
from mpi_tddft.settings.raman import RamanInput
from mpi_tddft.settings.reading import load_job
from mpi_tddft.units import HARTREE_EV

log = logging.getLogger("mpi_tddft")


def analyze(
    folder: str | Path,
    wanted: Mapping[Listing, Any],
    broadening_eV: float | None = None,
    output: str | Path | None = None,
    ground_state: str | Path | None = None,
    *,
    families: Sequence[str] = (),
    groups: Sequence[str] = (),
    overrides: Sequence[str] = (),
    overwrite: bool = False,
) -> tuple[Result, Path]:
    """Add to a run's results, and return them with their folder. Every rank calls this.

    `wanted` gives the value of each option of the list of observables. `families` and `groups` add partial spectra.
    Another broadening changes every result, so it goes to a folder of its own: by default one inside `folder`.
    `ground_state` is for a run that took its ground state from another, which has since moved.
    """
    team = world()
    folder = Path(folder)
    # Excited states and orbitals need no spectrum.
    spectral = [added for listing, added in wanted.items() if listing.observable.perturbation]
    needs_spectrum = bool(any(spectral) or families or groups) or broadening_eV is not None
    original, records, new_groups = team.on_first(lambda: _finished_run(folder, groups, needs_spectrum))
    if not (any(wanted.values()) or families or groups) and broadening_eV is None:
        flags = ", ".join(listing.flag for listing in wanted)
        raise InputError(f"there is nothing to add. Give {flags}, --partials, --groups or --broadening")
    job = load_job(original, [] if broadening_eV is None else [f"response.broadening_eV={broadening_eV}"])
    same = job.response.broadening_eV == original.response.broadening_eV
    target = Path(output or (folder if same else folder / f"broadening_{energy_tag(job.response.broadening_eV)}"))
    in_place = target.resolve() == folder.resolve()
    if job.raman.laser_eV and not same:
        raise InputError("another broadening changes the Raman intensities, which analyze cannot redo. Run a new job")
    if in_place and not same:
        raise InputError(f"another broadening would replace the spectrum in {folder}. Change or remove --output")
    if overwrite and folder.resolve().is_relative_to(target.resolve()):
        raise InputError(f"--overwrite would remove the run in {folder} itself. Remove it, or change --output")
    check_families(job, families)
    if not (in_place or overwrite) and team.on_first((target / "result.h5").is_file):
        records = records + team.on_first(lambda: load(target).summary.get("analyses", []))
    earlier_families, earlier_groups = added_so_far(records)
    families = [*families] if same else [*earlier_families, *families]
    of_states = next((added for listing, added in wanted.items() if listing.key == "states"), ())
    work = with_states(job, records, of_states, again=bool(groups) or not same)
    work = _work(work, wanted, same, needs_spectrum, overrides)
    work = with_partials(work, families, earlier_groups | new_groups)
    check_groups(work, team.size)
    path, identity = team.on_first(lambda: _ground_state(original, folder, ground_state))
    with running(work, team) as (watch, threads), ExitStack() as stack:
        state = load_ground_state(path)
        plan = prepare(Source(work, state, identity, (), saved=state, channels=state.channels), team, threads, 0)
        earlier: list[Result] = []

        def open_folder() -> None:
            held = lock(folder) if in_place else claim(target, job_identity(job, identity), overwrite, [path])
            stack.enter_context(held)
            stack.enter_context(log_to_folder(target))
            reused = *folder.glob("ground_state.h5"), *folder.glob("checkpoint/*subspace_*.h5")
            for file in () if in_place else reused:
                _share_file(file, target / file.relative_to(folder))
            if (target / "result.h5").exists() or same:
                earlier.append(load(target if (target / "result.h5").exists() else folder))

        team.on_first(open_folder)
        log.info("Analyzing %s", folder)
        team.on_first(lambda: repeat_warnings(path.parent, "input", "ground_state"))
        charge_source = team.on_first(lambda: load(folder).summary.get("charge_source", "the ground state"))
        underway, summary = Underway(work, team, plan.layout, watch, target), {"charge_source": charge_source}

        def amend(new: Result) -> Result:
            if earlier:
                return with_analysis(earlier[0], new)
            run = replace(new, job=job)
            return with_analysis(run, new) if families or earlier_groups or groups else run

        return finish(underway, state, identity, summary, amend), target


def _finished_run(
    folder: Path, groups: Sequence[str], needs_spectrum: bool
) -> tuple[Job, list[dict[str, Any]], dict[str, list[int]]]:
    """Its job, the records of its analyses, and the groups that these words name in it."""
    if not (folder / "result.h5").is_file():
        raise InputError(f"{folder} holds no result.h5. Give the results folder of a finished run")
    result = load(folder)
    if needs_spectrum and result.spectrum is None:
        raise InputError(f"{folder} holds a ground state alone. Run a job with ground_state.saved set to it")
    if result.frames:
        raise InputError(f"{folder} holds a mean over structure.frames, whose ground states are gone. Run a new job")
    return result.job, result.summary.get("analyses", []), read_groups(groups, result)


def _work(job: Job, wanted: Mapping[Listing, Any], same: bool, needs_spectrum: bool, efforts: Sequence[str]) -> Job:
    """The job that computes what is missing, on the ranks at hand."""
    overrides = []
    for listing, added in wanted.items():
        if listing.key == "states":
            continue
        again = () if same else listing.asked(job)
        value: Any = list(dict.fromkeys([*again, *added])) if listing.several else bool(again or added)
        if listing.by_point:
            value = _points(job, listing, added) or again
        overrides.append(f"{listing.key}={json.dumps(value)}")
    work = load_job(job, overrides).model_copy(update={"raman": RamanInput()})  # the run's vibrations stay
    if same:  # the findings of the run are kept, so the cheapest route to the new ones will do
        work = load_job(work, ["response.solver=subspace"])
        for listing in OBSERVABLES:
            work = listing.observable.without_repeats(work)
    if not needs_spectrum:
        work = load_job(work, ["response.enabled=false"])
    work = work.model_copy(update={"parallel": ParallelInput()})
    changed = load_job(work, efforts)
    settable = [key for listing, added in wanted.items() if added for key in listing.settable]
    work = load_job(work, [f"{key}={json.dumps(attrgetter(key)(changed))}" for key in settable])
    limit = {"max_iterations": work.response.max_iterations}
    unchanged = {"parallel": work.parallel, "response": changed.response.model_copy(update=limit)}
    if changed.model_copy(update=unchanged).model_dump() != work.model_dump():
        raise InputError(
            "analyze takes --set only for the keys of `parallel`, for response.max_iterations, and for those of the "
            "cubes or the emitter that it adds, since any other changes the job. Add partial spectra with --partials "
            "and --groups, and for anything else use `run` with ground_state.saved"
        )
    return changed


def _points(job: Job, listing: Listing, numbers: list[float]) -> list[list[float]]:
    """From the numbers after an option."""
    if len(numbers) % 3:
        raise InputError(f"{listing.flag} takes x, y and z in Å for each point, and has {len(numbers)} numbers")
    if numbers and listing.asked(job):
        raise InputError(
            f"the run has its own {listing.key}, whose results {listing.flag} would replace. For other points, use "
            "`run` with ground_state.saved"
        )
    return [numbers[first : first + 3] for first in range(0, len(numbers), 3)]


def _ground_state(job: Job, folder: Path, elsewhere: str | Path | None) -> tuple[Path, str]:
    """The file, and the identity under which the run saved its subspace."""
    if (path := folder / "ground_state.h5").exists():
        return path, intact_identity(path)
    if not job.ground_state.saved:
        raise InputError(f"{path} is missing. Repeat the original run, which restores it")
    path = ground_state_file(Path(elsewhere or job.ground_state.saved))
    if not path.is_file():
        raise InputError(f"the run's ground state is not at {path}. Name its new place with --ground-state")
    known, state = load(folder).summary["fermi_level_eV"], load_ground_state(path)
    if abs(state.fermi_level * HARTREE_EV - known) > 1e-6:
        raise InputError(f"{path} is not the ground state of {folder}. Name the right one with --ground-state")
    return path, ground_state_identity(job, [path])


def _share_file(source: Path, target: Path) -> None:
    """A hard link where the file system allows one. It is safe, since files are replaced and never rewritten."""
    if not target.exists():
        with atomic(target) as temporary:
            temporary.unlink(missing_ok=True)
            try:
                os.link(source, temporary)
            except OSError:
                shutil.copyfile(source, temporary)
