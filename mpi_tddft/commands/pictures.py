"""The pictures of some runs, with a user's options applied."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mpi_tddft.errors import InputError
from mpi_tddft.job.results import Result, load
from mpi_tddft.observables.listed import OBSERVABLES
from mpi_tddft.observables.spectrum import spectra_figure
from mpi_tddft.plots.figures import Figure, Label, finished
from mpi_tddft.plots.options import Options, apply, shows_photons
from mpi_tddft.plots.scales import Scales

DRAWN_BY = {kind: one.observable.finding for one in OBSERVABLES for kind in one.observable.finding.PICTURES}
_NEEDS = {
    "range": "an axis of energy",
    "shift": "an axis of photon energy",
    "offset": "several curves on a linear scale",
}


@dataclass(frozen=True, eq=False)
class Run:
    result: Result
    home: Path
    """Its folder. A result in memory has its formula in place of one."""
    name: str
    label: str


@dataclass(frozen=True, eq=False)
class Picture:
    stem: str
    figure: Figure
    run: Run | None = None
    """None for one that several share."""


def runs_of(sources: Sequence[Result | str | Path], labels: Sequence[str]) -> list[Run]:
    """Each is named by as much of its path as tells it from the others."""
    if not sources:
        raise InputError("give at least one results folder")
    homes: dict[Path, Result] = {}
    for number, source in enumerate(sources, 1):
        if isinstance(source, Result):
            formula = source.summary.get("formula", "Result")
            homes[Path(formula if len(sources) == 1 else f"{formula} ({number})").absolute()] = source
        else:
            homes[Path(os.path.abspath(Path(source).parent if Path(source).is_file() else source))] = load(source)
    if labels and not len(labels) == len(set(labels)) == len(homes):
        raise InputError(f"give --labels one name for each of the {len(homes)} run(s), and no name twice")
    distinct = len({home.name for home in homes}) == len(homes)
    names = [home.name if distinct else os.path.relpath(home, os.path.commonpath(list(homes))) for home in homes]
    return list(map(Run, homes.values(), homes, names, labels or names))


def _kind_and_stem(word: str) -> tuple[str, str]:
    """From a kind, or from the name of one picture's file, such as `transitions_3.4eV`, which is then the stem."""
    word = word.lower().replace("-", "_")
    if word == "all" or word in DRAWN_BY:
        return word, ""
    if not (kinds := [kind for kind in DRAWN_BY if word.startswith(f"{kind}_")]):
        raise InputError(f"unknown kind of plot {word!r}. Use one of all, {', '.join(DRAWN_BY)}")
    return max(kinds, key=len), word


def pictures_of(runs: list[Run], word: str, scales: Scales, options: Options) -> list[Picture]:
    """Those of each run, and then the one that they share. An option that none of them can use is refused."""
    kind, only = _kind_and_stem(word)
    if scales.family and kind not in ("partials", "hot_carriers"):
        raise InputError("--family chooses among the panels of partials or hot_carriers. Give one of those as --kind")
    if scales.measured and kind != "all" and not DRAWN_BY[kind].MEASURED:
        raise InputError(f"--measured goes with the spectrum or the dichroism, and not with {kind}. Change --kind")
    if scales.directions and kind not in ("all", "spectrum"):
        raise InputError(f"--directions goes with the spectrum, and not with {kind}. Change --kind")
    is_shared = len(runs) > 1 and kind in ("all", "spectrum") and not only
    pictures = []
    used: set[str] = set()
    for run in runs:
        if is_shared and run.result.spectrum and kind == "spectrum":
            continue
        own = list(_figures(run, kind, scales))
        if run.result.spectrum is None and (scales.measured or (not own and kind in ("all", "spectrum"))):
            raise InputError(f"{run.home} holds a ground state alone. Run it with response.enabled = true")
        if not own:
            raise InputError(f"{run.home} holds no {kind} to plot. {DRAWN_BY[kind].PICTURES[kind]}")
        if only and only not in [stem.lower() for stem, _, _ in own]:
            raise InputError(f"{run.home} has no picture {word}. Use one of {', '.join(stem for stem, _, _ in own)}")
        for stem, figure, drawn_with in (one for one in own if only in ("", one[0].lower())):
            used |= apply(finished(figure, run.result.converged), drawn_with, options)
            pictures.append(Picture(stem, figure, run))
    spectra = {
        type(run.label)(run.label + " (not converged)" * (not run.result.converged)): run.result.spectrum
        for run in runs
        if is_shared and run.result.spectrum
    }
    if spectra:
        figure = finished(spectra_figure(spectra, None, scales))
        used |= apply(figure, scales, options)
        pictures.append(Picture("spectra", figure))
    for option, value in (("range", scales.range), ("shift", scales.shift_eV), ("offset", options.offset)):
        if value and option not in used:
            raise InputError(
                f"--{option} needs {_NEEDS[option]}, which no picture here has. Remove it, or change --kind"
            )
    return pictures


def _figures(run: Run, kind: str, scales: Scales) -> Iterator[tuple[str, Figure, Scales]]:
    """The stem, the figure and the scales of each picture.

    Among all kinds, a measurement is one of absorption, and a range is one of photons, where the run has a spectrum.
    """
    result = run.result
    for finding in result.findings():
        for one in (one for one in finding.PICTURES if kind in ("all", one)):
            own = scales if kind != "all" or finding.MEASURED == "absorption" else replace(scales, measured=None)
            first = replace(own, range=None) if kind == "all" and result.spectrum else own
            figure = finding.draw(one, replace(result.view(run.label), scales=first))
            if figure and first.range != own.range and shows_photons(figure, own):
                figure = finding.draw(one, replace(result.view(run.label), scales=own))
            else:
                own = first
            if figure:
                if isinstance(run.label, Label):
                    _show_label(figure, run.label)
                yield one + finding.suffix, figure, own


def _show_label(figure: Figure, label: Label) -> None:
    """It goes before the first title, unless a title names the run already. An empty one removes a lone title."""
    titles = [axes.title for axes in figure.axes if axes.get_title()] or [figure.axes[0].title]
    if not label:
        if len(titles) == 1:
            titles[0].set_text("")
        return
    naming = [title for title in titles if f"{title.get_text()},".startswith((f"{label},", f"{label}:"))]
    if not naming:
        titles[0].set_text(f"{label}. {titles[0].get_text()}".removesuffix(". "))
    for title in naming or titles[:1]:
        title.set_parse_math(True)
