"""Named sets of centres: layers, species, sites, and the user's groups."""

from collections.abc import Mapping, Sequence

import numpy as np
from ase.data import chemical_symbols

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.sites import site_shares


def centre_sets(structure: Structure, families: Sequence[str], groups: Mapping[str, Sequence[int]]) -> dict[str, Array]:
    """Each centre's share in the named sets. Groups that leave some out are completed by `group_rest`."""
    sets: dict[str, Array] = {}
    ghost_c, count = structure.ghost_c, len(structure.ghost_c)
    for ghost, prefix in ((False, ""), (True, "ghost_")):
        for layer in np.unique(structure.layer_c[ghost_c == ghost]) if "layer" in families else ():
            sets[f"{prefix}layer_{layer}"] = (structure.layer_c == layer) & (ghost_c == ghost)
    for ghost, suffix in ((False, ""), (True, "_ghost")):
        for number in np.unique(structure.numbers_c[ghost_c == ghost]) if "species" in families else ():
            sets[f"species_{chemical_symbols[number]}{suffix}"] = (structure.numbers_c == number) & (ghost_c == ghost)
    if "site" in families:
        sets |= {f"site_{name}": share_c for name, share_c in site_shares(structure).items()}
    rest_c = np.full(count, bool(groups))
    for name, numbers in groups.items():
        if max(numbers) > count:
            raise InputError(
                f"analysis.groups.{name} names atom {max(numbers)}, but the structure has {count} centres, ghosts "
                f"included. Use numbers from 1 to {count}"
            )
        sets[f"group_{name}"] = np.isin(np.arange(1, count + 1), numbers)
        rest_c &= ~sets[f"group_{name}"]
    if rest_c.any():
        sets["group_rest" + "_" * ("rest" in groups)] = rest_c
    return sets
