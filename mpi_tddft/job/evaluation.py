"""From a ground state to its `Result`: for a job's one geometry, or for each of a series."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi_tddft.ground_state.adaptation import with_true_point_group
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.checkpoints import Checkpoints
from mpi_tddft.job.facts import level_facts, system_facts, system_notes
from mpi_tddft.job.results import Result, plain
from mpi_tddft.job.spectra import observe_ground_state, respond
from mpi_tddft.job.state_checks import check_states
from mpi_tddft.job.watch import Watch
from mpi_tddft.observables.peaks import peak_summary
from mpi_tddft.parallel.team import Team
from mpi_tddft.plan.layout import Layout
from mpi_tddft.settings.job import Job
from mpi_tddft.units import FORCE_EV_A, HARTREE_EV

log = logging.getLogger("mpi_tddft")


@dataclass(frozen=True, eq=False)
class Underway:
    """A job that has its ranks, its clock and its folder."""

    job: Job
    team: Team
    layout: Layout
    watch: Watch
    folder: Path | None = None


def evaluate(underway: Underway, state: GroundState, checkpoints: Checkpoints) -> Result | None:
    """The response and all observables. Only the team's first rank gets the result."""
    job, team, watch = underway.job, underway.team, underway.watch
    found: dict[str, Any] = {"spectrum": None, "summary": {}}
    notes = system_notes(job, state, state.channels)
    for note in notes:
        log.info("Note: %s", note)
    check_states(job, state, state.channels)
    if job.needs_kernel:
        watch.stop_if_asked(team)
        state = with_true_point_group(state, team)
        found |= respond(job, state, checkpoints, watch, team, underway.layout)
    found |= observe_ground_state(job, state, watch, team)
    for note in found["summary"].get("notes", []):
        log.info("Note: %s", note)
        notes.append(note)
    return _result(job, state, found, {"notes": notes}) if team.rank == 0 else None


def _result(job: Job, state: GroundState, found: dict[str, Any], facts: dict[str, Any]) -> Result:
    result, analysis = Result(job, state.structure, **found), job.analysis
    summary = system_facts(state) | {"charge_source": "the ground state"}
    summary |= peak_summary(result.spectrum, state.structure, analysis.plasmon_window_eV, analysis.interband_window_eV)
    summary |= {"converged": True, "functional": state.functional, "fermi_level_eV": state.fermi_level * HARTREE_EV}
    summary |= level_facts(state)
    summary |= result.summary | result.findings_summary()
    sizes = {"orbitals": state.orbitals.basis.size, "irreps": state.filling.irreps} | summary.get("sizes", {})
    summary |= {"sizes": sizes} | facts
    if state.total_energy is not None:
        summary["total_energy_eV"] = state.total_energy * HARTREE_EV
    if state.forces_cx is not None:
        summary["forces_eV_A"] = state.forces_cx * FORCE_EV_A
    return replace(result, summary=plain(summary))
