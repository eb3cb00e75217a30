"""A space with the extensions of some terms: further entries after its own, and further kernels beside its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.medium.cavity import Cavity
from mpi_tddft.parallel.team import Team, even_bounds
from mpi_tddft.spaces.grid import GridSpace
from mpi_tddft.spaces.space import Sites, Space
from mpi_tddft.terms.extension import Entries, Extension, Host


class _Shard:
    """This rank's even share of some entries, and where it lies in the rank's vectors."""

    def __init__(self, entries: Entries, start: int, team: Team) -> None:
        self.entries, self.own = entries, team.span(entries.count)
        self.counts = np.diff(even_bounds(entries.count, team.size))
        self.columns = slice(start, start + self.counts[team.rank])
        self.kernel_m = entries.kernel()[self.own].astype(np.float32)


class ExtendedSpace:
    """A `Space`. Whatever else the inner one has, such as `functions` or `mesh`, it has too."""

    def __init__(self, inner: Space, extensions: Sequence[Extension], irrep: int, team: Team) -> None:
        self.inner, self._extensions, self._irrep, self._team = inner, extensions, irrep, team
        self.pairs_p, self.interacting = inner.pairs_p, inner.interacting
        self.cavity = next((one for one in extensions if isinstance(one, Cavity)), None)
        self.sites = _in_cavity(inner.sites, self.cavity) if self.cavity else inner.sites
        self._inner = slice(len(inner.places_m))
        self._shards: list[_Shard] = []
        self.places_m, total = inner.places_m, int(team.total(len(inner.places_m)))
        for entries in filter(None, (one.entries(irrep) for one in extensions)):
            shard = _Shard(entries, len(self.places_m), team)
            self._shards.append(shard)
            self.places_m = np.append(self.places_m, total + np.arange(entries.count)[shard.own])
            total += entries.count

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def fold(self, potential_m: Array) -> Array:
        return np.pad(self.inner.fold(potential_m), (0, len(self.places_m) - self._inner.stop))

    def unfold(self, density_m: Array) -> Array:
        return self.inner.unfold(density_m[self._inner])

    def elements(self, potential_vm: Array) -> Array:
        operator_vue = self.inner.elements(np.ascontiguousarray(potential_vm[:, self._inner]))
        for shard in self._shards:
            whole_vm = self._team.join(potential_vm[:, shard.columns].T, shard.counts).T
            if whole_vm.any():  # an external potential has no such entries
                operator_vue = operator_vue + shard.entries.elements(whole_vm)
        return operator_vue

    def expand(self, density_vue: Array) -> Array:
        parts = [self.inner.expand(density_vue)]
        for shard in self._shards:
            parts.append(self._team.sum_and_share_out(shard.entries.expand(density_vue).T, shard.counts).T)
        return np.hstack(parts)

    def interact(self, density_vm: Array) -> Array:
        inner_vm = np.ascontiguousarray(density_vm[:, self._inner])
        potential_vm = self.inner.interact(inner_vm)
        if self.cavity and self.interacting:
            on_sites_vm = self.cavity.respond(np.array([self.inner.unfold(one) for one in inner_vm]), self._irrep)
            potential_vm = potential_vm + np.array([self.inner.fold(one) for one in on_sites_vm])
        return np.hstack([potential_vm, *(shard.kernel_m * density_vm[:, shard.columns] for shard in self._shards)])


def _in_cavity(sites: Sites, cavity: Cavity) -> Sites:
    """The sites with the dipoles of the field inside the empty cavity.

    That field is not quite uniform, so functions of l > 1 feel it too, and partial spectra must count them. They count
    as p functions, and as made of the same orbitals as the first p function of their centre.
    """
    moments_mx = sites.moments_mx.copy()
    moments_mx[:, 1:] += cavity.dipole_changes
    sites = replace(sites, moments_mx=moments_mx)
    if sites.l_m is None or sites.channels_mll is None:
        return sites
    p_functions = np.flatnonzero(sites.l_m == 1)
    first_p_function_m = p_functions[np.searchsorted(sites.centre_m[p_functions], sites.centre_m)]
    counted_m = sites.channels_mll.any(axis=(1, 2), keepdims=True)
    channels_mll = np.where(counted_m, sites.channels_mll, sites.channels_mll[first_p_function_m])
    return replace(sites, l_m=np.minimum(sites.l_m, 1), channels_mll=channels_mll)


def host_of(space: Space, state: GroundState, team: Team) -> Host:
    """What the spaces of all irreps of a representation have in common."""
    if isinstance(space, GridSpace):  # its entries are charges, whose squares add up to volume × ∫ n²
        return Host(state, state.channels, team, space.pairs_p, space.sites.moments_mx[:, 1:], space.mesh.volume**0.5)
    return Host(state, state.channels, team, space.pairs_p, space.functions)  # type: ignore[attr-defined]


def cavity_of(space: Space) -> Cavity | None:
    """None in vacuum."""
    return space.cavity if isinstance(space, ExtendedSpace) else None


def bare_sites_of(space: Space) -> Sites:
    """The sites with their own dipoles, whatever the medium. On a grid these are the points."""
    return space.inner.sites if isinstance(space, ExtendedSpace) else space.sites
