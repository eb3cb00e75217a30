"""Dataclasses in `result.h5`. Numbers and text are attributes, arrays are datasets, and a mapping is a group."""

import json
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

import h5py
import numpy as np

from mpi_tddft.arrays import Array


def put(group: h5py.Group, name: str, array: Array, unit: str | None = None) -> None:
    dataset = group.create_dataset(name, data=array, fletcher32=array.size > 0 and array.ndim > 0)
    if unit:
        dataset.attrs["unit"] = unit


def put_json(group: h5py.Group, name: str, text: str) -> None:
    """A string of fixed length, which unlike one of variable length can carry a checksum."""
    put(group, name, np.array([text.encode()]))


def read_json(dataset: h5py.Dataset) -> Any:
    return json.loads(bytes(dataset[0]))


def put_named(group: h5py.Group, rows: dict[str, Array], name: str = "values", unit: str | None = None) -> None:
    """Names are a user's, and so may be anything. They are listed as JSON, beside one array of all rows."""
    put_json(group, "names", json.dumps(list(rows)))
    put(group, name, np.array(list(rows.values())), unit)


def read_named(group: h5py.Group, name: str = "values") -> dict[str, Array]:
    return dict(zip(read_json(group["names"]), group[name][()], strict=True))


def store(item: Any, group: h5py.Group, units: Mapping[str, str]) -> None:
    for name in (entry.name for entry in fields(item)):
        value = getattr(item, name)
        if isinstance(value, dict):
            put_named(group.create_group(name), value, unit=units.get(name))
        elif np.ndim(value):
            put(group, name, _with_text_as(np.asarray(value), "S"), units.get(name))
        elif value is not None:
            group.attrs[name] = np.bytes_(value) if isinstance(value, str) else value


def restore(kind: Any, group: h5py.Group) -> Any:
    """A field with a default may be absent, as it is in files from before it was added."""
    values: dict[str, Any] = {}
    for entry in fields(kind):
        name = entry.name
        if name in group:
            named = isinstance(group[name], h5py.Group)
            values[name] = read_named(group[name]) if named else _with_text_as(group[name][()], "U")
        elif name in group.attrs or entry.default is MISSING:
            value = group.attrs[name].item()
            values[name] = value.decode() if isinstance(value, bytes) else value
    return kind(**values)


def _with_text_as(array: Array, code: str) -> Array:
    """HDF5 holds the text in the rows of a table as bytes, "S", and Python wants it as "U"."""
    if not array.dtype.names:
        return array
    kinds = {name: array.dtype[name].str for name in array.dtype.names}  # such as "<f8" and "<U3"
    return array.astype([(name, code + kind[2:] if kind[1] in "SU" else kind) for name, kind in kinds.items()])
