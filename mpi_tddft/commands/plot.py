"""`mpi-tddft plot`: pictures from results folders."""

import os
from collections.abc import Sequence
from pathlib import Path

from mpi_tddft.commands.pictures import DRAWN_BY, Run, pictures_of, runs_of
from mpi_tddft.commands.plot_options import chosen_options, chosen_view
from mpi_tddft.errors import InputError
from mpi_tddft.experiment.measured import read_measured
from mpi_tddft.job.results import Result
from mpi_tddft.observables.observable import Finding
from mpi_tddft.plots.figures import Figure, any_letters, save
from mpi_tddft.plots.options import AS_DRAWN, Options
from mpi_tddft.plots.scales import AXES, PLAIN, UNITS, Scales
from mpi_tddft.plots.style import Style, styled

FORMATS = ("png", "svg", "pdf")
KINDS = ("all", *DRAWN_BY)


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
    signal = DRAWN_BY.get((kind or "").lower(), Finding).MEASURED or "absorption"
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
    family: str | None = None,
    size_in: float | Sequence[float] = (),
    style: Style | None = None,
) -> Figure:
    """One picture of a result or its folder, or the spectra of several, as a matplotlib figure. Nothing is written.

    The keywords are the options of `mpi-tddft plot`. Where a run has several pictures of a kind, `kind` is the name of
    one's file, such as "transitions_3.4eV".
    """
    sources = [results] if isinstance(results, Result | str | os.PathLike) else list(results)
    scales = chosen_view(chosen_scales(axis, unit, measured, sample, kind), range, shift_eV, directions, family)
    options = chosen_options(labels, offset, size_in, style)
    with styled(options.style):
        pictures = pictures_of(runs_of(sources, options.labels), kind, scales, options)
        if len(pictures) > 1:
            stems = ", ".join(dict.fromkeys(picture.stem for picture in pictures))
            raise InputError(
                f"plot gives one figure, and there are {len(pictures)}. Give one result and one of {stems}"
            )
        if options.style:
            with any_letters():
                pictures[0].figure.draw_without_rendering()  # ticks take their look when they are first drawn
    return pictures[0].figure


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
    kind = kind or ("spectrum" if named or len(folders) > 1 else "all")
    format = (format or (named.suffix[1:] if named else "png")).lower()
    if format not in FORMATS or (named and named.suffix.lower() != f".{format}"):
        raise InputError(f"cannot write {named or 'a picture'} as {format}. Use one of {', '.join(FORMATS)} throughout")
    runs = runs_of(folders, options.labels)

    def folder_for(run: Run | None) -> Path:
        if run is None:
            return Path(output or ".")
        return run.home if output is None else Path(output, run.name if len(runs) > 1 else "")

    with styled(options.style):
        pictures = pictures_of(runs, kind, scales, options)
        if named and len(pictures) > 1:
            raise InputError(
                f"there are {len(pictures)} pictures, and {named} is one file. Give a folder as the output, or as "
                f"--kind the name of one, such as {pictures[0].stem}"
            )
        paths = [named or folder_for(picture.run) / f"{picture.stem}.{format}" for picture in pictures]
        for picture, path in zip(pictures, paths, strict=True):
            save(picture.figure, path)
    return paths
