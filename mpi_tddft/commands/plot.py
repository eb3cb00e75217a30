"""`mpi-tddft plot`: pictures from results folders."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from mpi_tddft.errors import InputError
from mpi_tddft.experiment.measured import read_measured
from mpi_tddft.job.results import Result, load
from mpi_tddft.observables.listed import OBSERVABLES
from mpi_tddft.observables.observable import Finding
from mpi_tddft.observables.spectrum import spectra_figure
from mpi_tddft.plots.figures import Figure, save
from mpi_tddft.plots.scales import AXES, PLAIN, UNITS, Scales

FORMATS = ("png", "svg", "pdf")
_DRAWN_BY = {kind: one.observable.finding for one in OBSERVABLES for kind in one.observable.finding.PICTURES}
KINDS = ("all", *_DRAWN_BY)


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


def plot_results(
    folders: Sequence[str | Path],
    kind: str | None = None,
    format: str | None = None,
    output: str | Path | None = None,
    scales: Scales = PLAIN,
) -> list[Path]:
    """Draw one kind of picture, or all, and return the files.

    Several runs share one plot of their spectra, which is then the default kind. `output` is a folder, or a file if
    there is one picture. By default pictures go beside their results, and a shared one into the working folder.
    """
    named = Path(output) if output and Path(output).suffix[1:].isalpha() and not Path(output).is_dir() else None
    kind = (kind or ("spectrum" if named or len(folders) > 1 else "all")).lower().replace("-", "_")
    format = (format or (named.suffix[1:] if named else "png")).lower()
    if kind not in KINDS:
        raise InputError(f"unknown kind of plot {kind!r}. Use one of {', '.join(KINDS)}")
    if format not in FORMATS or (named and named.suffix.lower() != f".{format}"):
        raise InputError(f"cannot write {named or 'a picture'} as {format}. Use one of {', '.join(FORMATS)} throughout")
    if scales.measured and kind != "all" and not _DRAWN_BY[kind].MEASURED:
        raise InputError(f"--measured goes with the spectrum or the dichroism, and not with {kind}. Change --kind")
    if not folders:
        raise InputError("give at least one results folder")
    homes = {Path(os.path.abspath(Path(f).parent if Path(f).is_file() else f)): load(f) for f in folders}
    distinct = len({home.name for home in homes}) == len(homes)
    names = {home: home.name if distinct else os.path.relpath(home, os.path.commonpath(list(homes))) for home in homes}

    pictures: list[tuple[Path, Figure, bool]] = []
    for home, result in homes.items():
        if result.spectrum and len(homes) > 1 and kind == "spectrum":
            continue
        figures = dict(_figures(result, names[home], kind, scales))
        if result.spectrum is None and (scales.measured or not figures):
            raise InputError(f"{home} holds a ground state alone. Run it with response.enabled = true")
        if not figures:
            raise InputError(f"{home} holds no {kind} to plot. {_DRAWN_BY[kind].PICTURES[kind]}")
        target = home if output is None else Path(output, names[home] if len(homes) > 1 else "")
        pictures += [(target / f"{stem}.{format}", figure, result.converged) for stem, figure in figures.items()]
    if len(homes) > 1 and kind in ("all", "spectrum"):
        spectra = {
            names[home] + ("" if result.converged else " (not converged)"): result.spectrum
            for home, result in homes.items()
            if result.spectrum is not None
        }
        if spectra:
            pictures.append((Path(output or ".", f"spectra.{format}"), spectra_figure(spectra, None, scales), True))
    if named and len(pictures) > 1:
        raise InputError(f"there are {len(pictures)} pictures, and {named} is one file. Give a folder as the output")
    for path, figure, converged in pictures:
        save(figure, named or path, converged)
    return [named or path for path, _, _ in pictures]


def _figures(result: Result, name: str, kind: str, scales: Scales) -> Iterator[tuple[str, Figure]]:
    """The stem and the figure of each picture. Among all kinds, a measurement is one of absorption."""
    for finding in result.findings():
        own = scales if kind != "all" or finding.MEASURED == "absorption" else replace(scales, measured=None)
        for one in finding.PICTURES:
            if kind in ("all", one) and (figure := finding.draw(one, replace(result.view(name), scales=own))):
                yield one + finding.suffix, figure
