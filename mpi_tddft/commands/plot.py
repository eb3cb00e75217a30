"""`mpi-tddft plot`: pictures from results folders."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mpi_tddft.commands.plot_options import chosen_options, chosen_view
from mpi_tddft.errors import InputError
from mpi_tddft.experiment.measured import read_measured
from mpi_tddft.job.results import Result, load
from mpi_tddft.observables.listed import OBSERVABLES
from mpi_tddft.observables.observable import Finding
from mpi_tddft.observables.spectrum import spectra_figure
from mpi_tddft.plots.figures import Figure, Label, finished, save
from mpi_tddft.plots.options import AS_DRAWN, Options, apply, shows_photons
from mpi_tddft.plots.scales import AXES, PLAIN, UNITS, Scales
from mpi_tddft.plots.style import Style, styled

FORMATS = ("png", "svg", "pdf")
_DRAWN_BY = {kind: one.observable.finding for one in OBSERVABLES for kind in one.observable.finding.PICTURES}
KINDS = ("all", *_DRAWN_BY)
_NEEDS = {
    "range": "an axis of energy",
    "shift": "an axis of photon energy",
    "offset": "several curves on a linear scale",
}


def chosen_scales(
    axis: str = "eV",
    unit: str = "A2",
    measured: str | Path | None = None,
    sample: str | None = None,
    kind: str | None = None,
) -> Scales:
    """From the words of a user, in any case. The `kind` of picture tells what was measured."""
    if sample is not None and measured is None:
        raise InputError("--sample chooses among the samples of a measured file. Give that file with --measured")
    words = []
    for option, word, known in (("--axis", axis, AXES), ("--unit", unit, UNITS)):
        words += [name for name in known if name.lower() == word.lower()]
        if word.lower() not in map(str.lower, known):
            raise InputError(f"unknown {option} {word!r}. Use {' or '.join(known)}")
    if measured is None:
        return Scales(words[0], words[1])
    signal = _DRAWN_BY.get((kind or "").lower(), Finding).MEASURED or "absorption"
    return Scales(words[0], words[1], read_measured(measured, signal, sample))


def plot(
    results: Result | str | Path | Sequence[Result | str | Path],
    kind: str = "spectrum",
    *,
    axis: str = "eV",
    unit: str = "A2",
    measured: str | Path | None = None,
    sample: str | None = None,
    range: Sequence[float] | None = None,
    labels: str | Sequence[str] = (),
    offset: float = 0.0,
    shift_eV: float = 0.0,
    directions: str | None = None,
    size_in: float | Sequence[float] = (),
    style: Style | None = None,
) -> Figure:
    """One picture of a result or its folder, or the spectra of several, as a matplotlib figure. Nothing is written.

    The keywords are the options of `mpi-tddft plot`. Where a run has several pictures of a kind, `kind` is the name of
    one's file, such as "transitions_3.4eV".
    """
    sources = [results] if isinstance(results, Result | str | os.PathLike) else list(results)
    stem = kind.lower().replace("-", "_")
    kind = max((known for known in _DRAWN_BY if f"{stem}_".startswith(f"{known}_")), key=len, default=stem)
    if kind == "all" or (len(sources) > 1 and kind != "spectrum"):
        raise InputError("plot gives one figure: one kind of one result, or the spectra of several. Call it for each")
    scales = chosen_view(chosen_scales(axis, unit, measured, sample, kind), range, shift_eV, directions)
    options = chosen_options(labels, offset, size_in, style)
    with styled(options.style):
        pictures = _pictures(_runs(sources, options.labels), kind, scales, options)
        chosen = [picture for picture in pictures if stem in (kind, picture.stem.lower())]
        if len(chosen) != 1:
            raise InputError(f"{stem} names no single picture. Use one of {', '.join(one.stem for one in pictures)}")
        if options.style:  # ticks take their look when they are first drawn
            chosen[0].figure.draw_without_rendering()
    return chosen[0].figure


def plot_results(
    folders: Sequence[str | Path],
    kind: str | None = None,
    format: str | None = None,
    output: str | Path | None = None,
    scales: Scales = PLAIN,
    options: Options = AS_DRAWN,
) -> list[Path]:
    """Draw one kind of picture, or all, and return the files.

    Several runs share one plot of their spectra, which is then the default kind. `output` is a folder, or a file if
    there is one picture. By default pictures go beside their results, and a shared one into the working folder.
    """
    named = Path(output) if output and Path(output).suffix[1:].isalpha() and not Path(output).is_dir() else None
    kind = (kind or ("spectrum" if named or len(folders) > 1 else "all")).lower().replace("-", "_")
    format = (format or (named.suffix[1:] if named else "png")).lower()
    if format not in FORMATS or (named and named.suffix.lower() != f".{format}"):
        raise InputError(f"cannot write {named or 'a picture'} as {format}. Use one of {', '.join(FORMATS)} throughout")
    runs = _runs(folders, options.labels)

    def folder_for(run: _Run | None) -> Path:
        if run is None:
            return Path(output or ".")
        return run.home if output is None else Path(output, run.name if len(runs) > 1 else "")

    with styled(options.style):
        pictures = _pictures(runs, kind, scales, options)
        if named and len(pictures) > 1:
            raise InputError(
                f"there are {len(pictures)} pictures, and {named} is one file. Give a folder as the output"
            )
        paths = [named or folder_for(picture.run) / f"{picture.stem}.{format}" for picture in pictures]
        for picture, path in zip(pictures, paths, strict=True):
            save(picture.figure, path)
    return paths


@dataclass(frozen=True, eq=False)
class _Run:
    result: Result
    home: Path
    """Its folder. A result in memory has its formula in place of one."""
    name: str
    label: str


@dataclass(frozen=True, eq=False)
class _Picture:
    stem: str
    figure: Figure
    run: _Run | None = None
    """None for one that several share."""


def _runs(sources: Sequence[Result | str | Path], labels: Sequence[str]) -> list[_Run]:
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
    return list(map(_Run, homes.values(), homes, names, labels or names))


def _pictures(runs: list[_Run], kind: str, scales: Scales, options: Options) -> list[_Picture]:
    """Those of each run, and then the one that they share. An option that none of them can use is refused."""
    if kind not in KINDS:
        raise InputError(f"unknown kind of plot {kind!r}. Use one of {', '.join(KINDS)}")
    if scales.measured and kind != "all" and not _DRAWN_BY[kind].MEASURED:
        raise InputError(f"--measured goes with the spectrum or the dichroism, and not with {kind}. Change --kind")
    if scales.directions and kind not in ("all", "spectrum"):
        raise InputError(f"--directions goes with the spectrum, and not with {kind}. Change --kind")
    is_shared = len(runs) > 1 and kind in ("all", "spectrum")
    pictures = []
    used: set[str] = set()
    for run in runs:
        if is_shared and run.result.spectrum and kind == "spectrum":
            continue
        own = list(_figures(run, kind, scales))
        if run.result.spectrum is None and (scales.measured or not own):
            raise InputError(f"{run.home} holds a ground state alone. Run it with response.enabled = true")
        if not own:
            raise InputError(f"{run.home} holds no {kind} to plot. {_DRAWN_BY[kind].PICTURES[kind]}")
        for stem, figure, drawn_with in own:
            used |= apply(finished(figure, run.result.converged), drawn_with, options)
            pictures.append(_Picture(stem, figure, run))
    spectra = {
        type(run.label)(run.label + " (not converged)" * (not run.result.converged)): run.result.spectrum
        for run in runs
        if is_shared and run.result.spectrum
    }
    if spectra:
        figure = finished(spectra_figure(spectra, None, scales))
        used |= apply(figure, scales, options)
        pictures.append(_Picture("spectra", figure))
    for option, value in (("range", scales.range), ("shift", scales.shift_eV), ("offset", options.offset)):
        if value and option not in used:
            raise InputError(
                f"--{option} needs {_NEEDS[option]}, which no picture here has. Remove it, or change --kind"
            )
    return pictures


def _figures(run: _Run, kind: str, scales: Scales) -> Iterator[tuple[str, Figure, Scales]]:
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
                for title in (axes.title for axes in figure.axes if run.label in axes.get_title()):
                    title.set_parse_math(title.get_parse_math() or isinstance(run.label, Label))
                yield one + finding.suffix, figure, own
