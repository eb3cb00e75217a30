"""The named parts of a structure, such as its core or its adsorbate, and structures that are joined from parts."""

import re
from dataclasses import replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.structure.model import Structure

_NAME = re.compile(r"[A-Za-z]\w{0,99}", re.ASCII)
_NONE = "-"
"""Stands for no group, since a column of a file cannot be empty."""


def group_labels(texts_c: Array | list[str]) -> Array | None:
    """`Structure.groups_c` from texts such as `core+upper`."""
    labels_c = ["+".join(_NAME.findall(str(text))) or _NONE for text in texts_c]
    return np.array(labels_c, "S") if set(labels_c) != {_NONE} else None


def _texts(structure: Structure) -> list[str]:
    return [_NONE] * len(structure.numbers_c) if structure.groups_c is None else structure.groups_c.astype(str).tolist()


def in_group(structure: Structure, names_c: Array | str) -> Structure:
    """With each centre in one more group."""
    names_c = np.broadcast_to(names_c, structure.numbers_c.shape)
    texts_c = [f"{text}+{name}" for text, name in zip(_texts(structure), names_c, strict=True)]
    return replace(structure, groups_c=group_labels(texts_c))


def named_groups(structure: Structure) -> dict[str, tuple[int, ...]]:
    """The centres of each group, numbered from 1 as in `analysis.groups`."""
    groups: dict[str, list[int]] = {}
    for number, text in enumerate(_texts(structure), 1):
        for name in dict.fromkeys(_NAME.findall(text)):
            groups.setdefault(name, []).append(number)
    return {name: tuple(numbers) for name, numbers in groups.items()}


def selected(structure: Structure, centres: Array) -> Structure:
    """Some of the centres, by index or by a mask. The charge and the spin stay."""
    arrays = {name: value[centres] for name, value in vars(structure).items() if name.endswith("_c") and np.ndim(value)}
    return replace(structure, positions_cx=structure.positions_cx[centres], **arrays)


def joined(*parts: Structure) -> Structure:
    """The atoms of all parts in order, and then their ghosts. The spin is known only if that of each part is."""
    moments = [np.zeros(len(part.numbers_c)) if part.moments_c is None else part.moments_c for part in parts]
    spins = [part.unpaired for part in parts if part.unpaired is not None]
    whole = Structure(
        numbers_c=np.concatenate([part.numbers_c for part in parts]),
        positions_cx=np.concatenate([part.positions_cx for part in parts]),
        ghost_c=np.concatenate([part.ghost_c for part in parts]),
        layer_c=np.concatenate([part.layer_c for part in parts]),
        charge=sum(part.charge for part in parts),
        unpaired=sum(spins) if len(spins) == len(parts) else None,
        moments_c=np.concatenate(moments) if any(part.moments_c is not None for part in parts) else None,
        groups_c=group_labels([text for part in parts for text in _texts(part)]),
    )
    return selected(whole, np.argsort(whole.ghost_c, kind="stable"))
