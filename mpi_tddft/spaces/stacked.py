"""Several spaces as one, whose vectors hold theirs in a row. That is how a magnetization gets its three components."""

from collections.abc import Callable, Sequence

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.kernel.kernel import Kernel
from mpi_tddft.spaces.space import Space


class StackedSpace(Space):
    """Its channels are those of its members. No kernel acts between them."""

    def __init__(self, members: Sequence[Space]) -> None:
        first = members[0]
        starts = np.cumsum([0, *(int(first.team.total(member.size)) for member in members)])
        places_m = np.concatenate([member.kernel.places_m + starts[n] for n, member in enumerate(members)])
        channels = sum(member.channels for member in members)
        super().__init__(first.system, channels, first.irrep, first.pairs_p, Kernel(places_m, first.team))
        self.unit = first.unit
        self._members = members

    @property
    def interacting(self) -> bool:
        return any(member.interacting for member in self._members)

    def _each(self, action: Callable[[Space, Array], Array], block: Array, lengths: Sequence[int]) -> Array:
        """Cut a block along its second axis, and join the answers. A member that recurs acts once, on all its parts."""
        parts = np.split(block, np.cumsum(lengths)[:-1], axis=1)
        for member in dict.fromkeys(self._members):
            own = [n for n, one in enumerate(self._members) if one is member]
            answers = action(member, np.concatenate([parts[n] for n in own]))
            for n, answer in zip(own, np.split(answers, len(own)), strict=True):
                parts[n] = answer
        return np.concatenate(parts, axis=1)

    def elements(self, potential_vm: Array) -> Array:
        return self._each(lambda one, part: one.elements(part), potential_vm, [one.size for one in self._members])

    def expand(self, density_vue: Array) -> Array:
        return self._each(lambda one, part: one.expand(part), density_vue, [one.channels for one in self._members])

    def interact(self, density_vm: Array) -> Array:
        return self._each(lambda one, part: one.interact(part), density_vm, [one.size for one in self._members])
