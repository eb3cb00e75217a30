"""Generated pseudopotentials on disk. The cache only saves time: any fault in it leads to generating afresh."""

import hashlib
import logging
import os
from contextlib import suppress
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tddft.atom.configuration import Shell
from mpi_tddft.atom.grid import Density
from mpi_tddft.atom.pseudopotential import GRID, Coupling, Pseudopotential, Semilocal, Separable
from mpi_tddft.atom.recipes import Recipe
from mpi_tddft.errors import RunError
from mpi_tddft.files import atomic
from mpi_tddft.xc.functionals import functional

log = logging.getLogger("mpi_tddft")

FORMAT = 2
"""Raise it whenever the generator's results or the file's contents change."""


def cache_folder() -> Path:
    if folder := os.environ.get("MPI_TDDFT_CACHE"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "mpi-tddft"


def cached_pseudopotential(element: str, xc: str, recipe: Recipe) -> Pseudopotential:
    key, path = _entry(element, xc, recipe)
    # The archive's checksums catch damage, which zipfile and NumPy report by many kinds of exception.
    with suppress(Exception), path.open("rb") as file, np.load(file) as saved:
        if saved["key"] == key:
            shells = tuple(Shell(int(n), int(l), float(electrons)) for n, l, electrons in saved["shells"])
            form = Semilocal if "ionic_lr" in saved else Separable
            ionic = form(**{field.name: saved[field.name][()] for field in fields(form)})
            tables = ionic, Density(*saved["core"]), Density(*saved["density"])
            return Pseudopotential(element, functional(xc).name, recipe.relativistic, shells, *tables)

    from mpi_tddft.atom.troullier_martins import generate  # Loads numba, which a hit has no need of.

    pseudo = generate(element, xc, recipe)
    core, density = astuple(pseudo.core), astuple(pseudo.density)
    _save(path, key=key, shells=pseudo.shells, core=core, density=density, **vars(pseudo.ionic))
    return pseudo


def cached_coupling(pseudo: Pseudopotential, xc: str, recipe: Recipe) -> Coupling:
    """The spin-orbit part of a generated pseudopotential. It has an entry of its own, beside the scalar part's."""
    key, path = _entry(pseudo.element, xc, recipe, "coupling")
    with suppress(Exception), path.open("rb") as file, np.load(file) as saved:
        if saved["key"] == key:
            return Coupling(**{field.name: saved[field.name] for field in fields(Coupling)})

    from mpi_tddft.atom.dirac import generate_coupling  # Loads numba too.

    coupling = generate_coupling(pseudo, xc, recipe)
    _save(path, key=key, **vars(coupling))
    return coupling


def _entry(element: str, xc: str, recipe: Recipe, *part: str) -> tuple[str, Path]:
    """The key, which holds all that the tables depend on, and the file that is named after it."""
    key = repr((FORMAT, element, functional(xc).name, recipe, len(GRID.radii_r), float(GRID.radii_r[-1]), *part))
    path = cache_folder() / "pseudopotentials" / f"{element}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.npz"
    return key, path


def _save(path: Path, **tables: Any) -> None:
    try:
        with atomic(path) as draft:
            np.savez(draft, **tables)
    except RunError as error:
        log.info("The pseudopotential of %s is not cached: %s", path.name.partition("-")[0], error.__cause__)
