"""Vectors in panels, so that a stack of them grows without a copy."""

from collections.abc import Iterator

import numpy as np

from mpi_tddft.arrays import Array

_PANEL = 64
"""Vectors in a panel. Its memory is taken only as it is filled."""


class Stack:
    """This rank's part of some densities or potentials, in single precision."""

    def __init__(self, width: int) -> None:
        self._width = width
        self.count = 0
        self._panels: list[Array] = []

    def extend(self, vectors_vm: Array) -> None:
        for vector_m in vectors_vm:
            if self.count % _PANEL == 0:
                self._panels.append(np.empty((_PANEL, self._width), np.float32))
            self._panels[-1][self.count % _PANEL] = vector_m
            self.count += 1

    def __getitem__(self, index: int) -> Array:
        return self._panels[index // _PANEL][index % _PANEL]

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(self.count))

    def panels(self) -> list[Array]:
        return [panel[: self.count - _PANEL * index] for index, panel in enumerate(self._panels)]

    def dots(self, vectors_vm: Array) -> Array:
        """This rank's share of the dot products, as [given, stacked]."""
        return np.hstack([np.zeros((len(vectors_vm), 0)), *(vectors_vm @ panel.T for panel in self.panels())])

    def combine(self, weights_vv: Array) -> Array:
        """Linear combinations, from real weights [combination, stacked]."""
        out_vm = np.zeros((len(weights_vv), self._width), np.float32)
        for index, panel in enumerate(self.panels()):
            out_vm += weights_vv[:, _PANEL * index : _PANEL * index + len(panel)].astype(np.float32) @ panel
        return out_vm
