"""Sparse operators between orbitals, applied to any few states. Each rank holds them whole, and works alone."""

from functools import cache

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.panels import PairVectors, Panel, PanelledMatrix
from mpi_tddft.orbitals.pair_operators import Blocks, tabulate_pairs
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.parallel.threads import thread_map


class OrbitalOperators:
    """The ranks tabulate them together. A `transpose_sign` of -1 is that of antisymmetric ones."""

    def __init__(self, system: System, blocks: Blocks, count: int, team: Team, transpose_sign: int = 1) -> None:
        self._system = system
        pairs = system.pairs
        own = team.span(len(pairs.first_p))
        own_ve = tabulate_pairs(pairs, np.arange(own.start, own.stop), blocks, count)
        self._operators = [
            PairVectors(team.join(own_e)[None, None], pairs.start_p, 0, transpose_sign) for own_e in own_ve
        ]
        self._pattern = cache(lambda source, target: PanelledMatrix(pairs, source, target, 0, 1))

    def apply(self, number: int, vectors_na: Array, source: int, target: int) -> Array:
        """<state|operator|b> as [state, b], from states of the irrep `source` to the adapted orbitals of `target`."""
        sides = zip(self._system.components_in(source), self._system.components_in(target), strict=True)
        return np.hstack([self._apply(number, vectors_na[:, part], one, two) for (one, part), (two, _) in sides])

    def _apply(self, number: int, vectors_na: Array, source: int, target: int) -> Array:
        matrix = self._pattern(source, target)
        vectors_an = np.ascontiguousarray(vectors_na.T, np.float32)
        out_bn = np.zeros((len(matrix.order_b), len(vectors_na)), np.float32)

        def in_panel(panel: Panel) -> None:
            orbitals_b = matrix.order_b[panel.columns]
            dense_abv = np.zeros((len(panel.rows_a), len(orbitals_b), 1), np.float32)
            matrix.transfer(panel, dense_abv, self._operators[number], fold=True)
            out_bn[orbitals_b] = dense_abv[:, :, 0].T @ vectors_an[panel.rows_a]

        for _ in thread_map(in_panel, matrix.panels):
            pass
        return out_bn.T
