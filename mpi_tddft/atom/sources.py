"""Where an element's pseudopotential comes from: the generator, or the user's file."""

import logging
from dataclasses import replace
from pathlib import Path

from mpi_tddft.atom.cache import cached_coupling, cached_pseudopotential
from mpi_tddft.atom.configuration import atomic_number
from mpi_tddft.atom.files import read_pseudopotential
from mpi_tddft.atom.pseudopotential import Pseudopotential, relaxed
from mpi_tddft.atom.recipes import FIRST_HEAVY, RECIPES
from mpi_tddft.atom.true_levels import has_relativistic_levels
from mpi_tddft.errors import InputError
from mpi_tddft.xc.functionals import functional

log = logging.getLogger("mpi_tddft")

_LAST_WITHOUT_COUPLING = atomic_number("Ar")
"""Up to here the coupling moves no valence level by more than 0.12 eV, which is less than the error of a functional.

The next row splits its 3p shell by 0.27 eV already in K, and its valence by 0.27 eV in Cu and 0.50 eV in Br.
"""
_NOT_RELATIVISTIC = (
    "%s is not relativistic, which moves the levels and peaks of %s by up to several tenths of an eV. Use a "
    "relativistic file, or set ground_state.relativistic = false if this is meant"
)
_MISLABELLED = "%s says that it is not relativistic, but has the levels of the relativistic %s atom, and counts as such"


def obtain_pseudopotential(
    element: str, xc: str, path: Path | None, relativistic: bool | None, spin_orbit: bool = False
) -> Pseudopotential:
    """`relativistic` is the job's choice, or None for the element's own. Spin-orbit coupling implies it."""
    relativistic = spin_orbit or relativistic
    recipe = RECIPES.get(element)
    if relativistic is None:
        relativistic = recipe is None or recipe.relativistic
    if path is None:
        if recipe is None:
            raise InputError(
                f"no pseudopotential is shipped for {element}, only for H to Ba and Hf to Bi. Supply one with "
                f'`pseudopotentials = {{ {element} = "{element}.psml" }}` under [ground_state]'
            )
        recipe = replace(recipe, relativistic=relativistic)
        pseudo = cached_pseudopotential(element, xc, recipe)
        return replace(pseudo, spin_orbit=cached_coupling(pseudo, xc, recipe)) if spin_orbit else pseudo
    pseudo = read_pseudopotential(Path(path), element, spin_orbit)
    if spin_orbit and pseudo.spin_orbit is None:
        check_coupling_is_negligible(path, element)
    warn_of_other_functional(path, pseudo.functional or "a functional that is not known here", xc)
    if relativistic and not pseudo.relativistic and atomic_number(element) >= FIRST_HEAVY:
        pseudo = replace(pseudo, relativistic=has_relativistic_levels(pseudo))
        log.warning(_MISLABELLED if pseudo.relativistic else _NOT_RELATIVISTIC, path, element)
    # Only the pseudo-atom's own levels can give the response sum, which no file holds.
    return relaxed(pseudo, functional(xc)) if functional(xc).uses_levels else pseudo


def check_coupling_is_negligible(path: Path, element: str) -> None:
    """For a file without a spin-orbit part, in a job that asks for the coupling."""
    if atomic_number(element) > _LAST_WITHOUT_COUPLING:
        remedy = "leave it out to use the built-in pseudopotential, " if element in RECIPES else ""
        raise InputError(
            f"{path} has no spin-orbit part, which ground_state.spin_orbit needs for an element as heavy as {element}. "
            f"Supply a fully relativistic file, {remedy}or set ground_state.spin_orbit = false"
        )
    log.info("%s has no spin-orbit part, so the weak coupling of %s is left out", path, element)


def warn_of_other_functional(path: Path, made_for: str, xc: str) -> None:
    """Warn unless the two names stand for the same functional."""
    if _parts(made_for) != _parts(xc):
        log.warning("%s was made for %s, but the ground state uses %s", path, made_for, functional(xc).name)


def _parts(name: str) -> set[str]:
    try:
        xc = functional(name)
    except InputError:
        return {name}
    return {name} if xc.uses_levels else set(xc.code.replace("+", ",").split(","))
