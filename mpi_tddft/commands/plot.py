"""`mpi-tddft plot`: pictures from results folders."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from mpi_tddft.errors import InputError
from mpi_tddft.experiment.measured import read_measured
from mpi_tddft.findings.finding import energy_tag
from mpi_tddft.job.results import Result, load
from mpi_tddft.plots.fields import isosurface_figure, slice_figure
from mpi_tddft.plots.instruments import dichroism_figure, loss_figure, loss_map_figure
from mpi_tddft.plots.maps import map_figure
from mpi_tddft.plots.scales import AXES, PLAIN, UNITS, Scales
from mpi_tddft.plots.spectra import partials_figure, save, spectra_figure
from mpi_tddft.plots.states import carriers_figure, levels_figure

FORMATS = ("png", "svg", "pdf")
_REMEDIES = {
    "spectrum": "Run it with response.enabled = true",
    "partials": "Run it with analysis.partials set",
    "transitions": "Run it with analysis.transitions_eV set",
    "density": "Run it with analysis.densities_eV set",
    "isosurface": "Run it with analysis.densities_eV set",
    "levels": "It is from an earlier version. Repeat its command, which resumes it",
    "dichroism": "Run it with response.circular_dichroism = true",
    "loss": "Run it with beam.points_A set",
    "loss_map": "Run it with several beam.points_A, and several energies",
    "hot_carriers": "Run it with analysis.hot_carriers_eV set",
}
KINDS = ("all", *_REMEDIES)


def chosen_scales(axis: str = "eV", unit: str = "A2", measured: str | Path | None = None) -> Scales:
    """From the words of a user, in any case."""
    words = []
    for option, word, known in (("--axis", axis, AXES), ("--unit", unit, UNITS)):
        words += [name for name in known if name.lower() == word.lower()]
        if word.lower() not in map(str.lower, known):
            raise InputError(f"unknown {option} {word!r}. Use {' or '.join(known)}")
    return Scales(words[0], words[1], None if measured is None else read_measured(measured))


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
    if scales.measured and kind not in ("all", "spectrum", "dichroism"):
        raise InputError(f"--measured goes with the spectrum or the dichroism, and not with {kind}. Change --kind")
    if not folders:
        raise InputError("give at least one results folder")
    homes = {Path(os.path.abspath(Path(f).parent if Path(f).is_file() else f)): load(f) for f in folders}
    distinct = len({home.name for home in homes}) == len(homes)
    names = {home: home.name if distinct else os.path.relpath(home, os.path.commonpath(list(homes))) for home in homes}

    pictures: list[tuple[Path, Figure, bool]] = []
    for home, result in homes.items():
        if result.spectrum is None and (kind not in ("all", "levels") or scales.measured or not result.levels):
            raise InputError(f"{home} holds a ground state alone. {_REMEDIES['spectrum']}")
        if len(homes) > 1 and kind == "spectrum":
            continue
        figures = dict(_figures(result, names[home], kind, scales))
        if not figures:
            raise InputError(f"{home} holds no {kind} to plot. {_REMEDIES[kind]}")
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
    """The stem and the figure of each picture. Unless dichroism alone is asked for, a measurement is of absorption."""
    spectrum, kinds = result.spectrum, KINDS if kind == "all" else (kind,)
    if spectrum and "spectrum" in kinds:
        yield "spectrum", spectra_figure({name: spectrum}, result.summary.get("plasmon_eV"), scales)
    if spectrum and result.partials and "partials" in kinds:
        yield "partials", partials_figure(spectrum, result.partials, scales)
    for transitions in result.maps if "transitions" in kinds else ():
        yield f"transitions_{energy_tag(transitions.energy_eV)}", map_figure(transitions)
    for induced in result.fields:
        for stem, draw in (("density", slice_figure), ("isosurface", isosurface_figure)):
            if stem in kinds:
                yield f"{stem}_{induced.tag}", draw(induced, result.structure)
    if result.levels and "levels" in kinds:
        yield "levels", levels_figure(result.levels, name)
    if spectrum and result.dichroism and "dichroism" in kinds:
        own = scales if kind == "dichroism" else replace(scales, measured=None)
        yield "dichroism", dichroism_figure(result.dichroism, spectrum, name, own)
    if spectrum and result.loss and "loss" in kinds:
        yield "loss", loss_figure(result.loss, spectrum, name)
    if result.loss and min(result.loss.loss_Pw.shape) > 1 and "loss_map" in kinds:
        yield "loss_map", loss_map_figure(result.loss, name)
    for carriers in result.hot_carriers if "hot_carriers" in kinds else ():
        yield f"hot_carriers_{energy_tag(carriers.energy_eV)}", carriers_figure(carriers)
