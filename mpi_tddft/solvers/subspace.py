"""One real subspace of densities for all frequencies.

With densities ρ_k, their potentials w_k = K ρ_k and v(ω) = d + Σ c_k(ω) w_k, the Galerkin equations are

    (<w|χ0|w> - <ρ|K|ρ>) c = -<w|χ0|d>.

Then <d|χ0|v> is stationary, so its error is quadratic in the residual r = χ0 v - Σ c_k ρ_k. For any fixed potential
p, <p|r> is known at every frequency from the amplitudes of p alone. Random probes measure the residual in that way.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.poles import Poles
from mpi_tddft.parallel.team import even_bounds
from mpi_tddft.solvers.bordered import BorderedSystems
from mpi_tddft.solvers.probes import PROBES, probes
from mpi_tddft.solvers.problem import Problem, Shape, blocks
from mpi_tddft.solvers.stack import Stack

Spot = tuple[int, int]
"""A frequency and a drive."""

_REMAINDER = 1e-5
"""A new density is dropped if less than this share of it is new, for that is rounding."""
_STALLED = 0.3
"""The iteration has stalled if less than this share of a residual is new."""


class Subspace:
    """The ranks share the entries of all vectors, and the frequencies of the small systems.

    The fixed operators are the drives' potentials, then the probes, then the observers.
    """

    def __init__(self, problem: Problem) -> None:
        self._sector = problem.sector
        self._team = problem.sector.team
        self._mix_wdf = problem.drives.mix_wdf
        self._potentials_fm = problem.drives.potentials_fm
        transitions = problem.sector.transitions
        self._own = self._team.span(len(problem.frequencies_w))
        self._poles = Poles(transitions, problem.frequencies_w)
        self._typical_B = self._poles.typical_B
        precision = self._sector.precision
        size = self._sector.space.size
        potentials = self._mix_wdf.shape[2]
        self.densities = Stack(size)
        self._probes = Stack(size)
        self._amplitudes = precision.stack(self._poles.counts_B, self._poles.middle_B)
        self._fixed = precision.stack(self._poles.counts_B, self._poles.middle_B)

        self._drives_ft = np.concatenate(list(problem.drive_amplitudes()))
        self._fixed.extend(self._drives_ft)
        for potential_vm in probes(self._sector, self._poles.spread(self._typical_B)):
            self._probes.extend(potential_vm)
            self._fixed.extend(self._sector.amplitudes(potential_vm))
        self._probe_columns = slice(potentials, self._fixed.count)
        for amplitudes_vt in problem.all_observers():
            self._fixed.extend(amplitudes_vt)

        bare = [self._poles.sums(self._fixed, self._drives_ft[block]) for block in blocks(potentials)]
        self._responses_wdf = self._mix_wdf[self._own] @ np.concatenate(bare, axis=1)
        """At this rank's frequencies, <f|χ0|v>, or for a probe <f|r>."""
        self._systems = BorderedSystems(self._mix_wdf[self._own])
        self._publish()

    @staticmethod
    def bytes_of(shape: Shape, vectors: float, block: int, moments: float) -> float:
        """With so many vectors, while a `block` of them is added. Each pair of vectors has so many `moments`."""
        fixed = shape.drives + PROBES + shape.observers
        stacks = shape.precision.stack_bytes(shape.pairs, shape.true_pairs, vectors + fixed)
        own_frequencies = -(-shape.frequencies // shape.ranks)
        systems = BorderedSystems.bytes_of(own_frequencies, vectors, fixed, shape.precision.lower)
        unpacked = 4 * (shape.drives + 2 * block) * shape.pairs
        sums = (4 if shape.ranks == 1 else 8) * block * (moments + 4 * shape.frequencies) * vectors
        return stacks + systems + unpacked + sums + 4 * (vectors + PROBES) * shape.entries

    def _publish(self) -> None:
        """Give every rank what it needs to choose the next step."""
        counts = np.diff(even_bounds(len(self._mix_wdf), self._team.size))
        responses_wdf = self._team.join(self._responses_wdf, counts)
        self.alpha_wdd = -responses_wdf[:, :, : self._probe_columns.start] @ self._mix_wdf.mT
        self.alpha_wd = np.einsum("wdd->wd", self.alpha_wdd)
        """The diagonal of α."""
        self.error_wd = np.sum(np.abs(responses_wdf[:, :, self._probe_columns]) ** 2, axis=2) / PROBES
        """Its estimated error."""
        self.observed_wdP = -responses_wdf[:, :, self._probe_columns.stop :]

    def extend(self, density_vm: Array) -> int:
        """Add what is new in some densities, and solve again. Return how many were added."""
        # Orthonormalize before the kernel acts: doing so afterwards would amplify its rounding.
        new_vm = self._new_directions(density_vm)
        if not len(new_vm):
            return 0
        potential_vm = self._sector.space.interact(new_vm)
        sector = replace(self._sector, precision=self._sector.precision.for_vector(self.densities.count))
        self.densities.extend(new_vm)
        own_kernel_vv = self.densities.dots(potential_vm.astype(float))  # in double: its terms cancel
        dots_vv = self._team.sum(np.hstack([self._probes.dots(new_vm), own_kernel_vv]))
        on_probes_vf, kernel_vv = np.split(dots_vv, [self._probes.count], axis=1)
        new_vt = sector.amplitudes(potential_vm)
        self._amplitudes.extend(new_vt)
        rows_wvv = self._poles.sums(self._amplitudes, new_vt) - kernel_vv
        right_wvf = self._poles.sums(self._fixed, new_vt)
        right_wvf[:, :, self._probe_columns] -= on_probes_vf
        self._responses_wdf += self._systems.append(rows_wvv, right_wvf, sector.precision.lower)
        self._publish()
        return len(new_vm)

    def _parts_and_squares(self, density_vm: Array) -> tuple[Array, Array]:
        """The parts of some densities along those of the subspace, and their square norms, in one message."""
        squares_v = np.sum(density_vm.astype(float) ** 2, axis=1)
        sums_vv = self._team.sum(np.column_stack([self.densities.dots(density_vm), squares_v]))
        return sums_vv[:, :-1], sums_vv[:, -1]

    def _new_directions(self, density_vm: Array) -> Array:
        """Gram-Schmidt against the subspace and within the block, twice, since once loses digits."""
        new_vm = np.array(density_vm, np.float32)
        floors_v = None
        for _ in range(2):
            inside_vv, squares_v = self._parts_and_squares(new_vm)
            if floors_v is None:
                floors_v = _REMAINDER * np.sqrt(squares_v)
            new_vm -= self.densities.combine(inside_vv)
            block_vm = new_vm.astype(float)
            gram_vv = self._team.share(self._team.sum(block_vm @ block_vm.T))
            mix_vv = np.zeros((0, len(gram_vv)))
            kept_floors = []
            for unit_v, floor in zip(np.eye(len(gram_vv)), floors_v, strict=True):
                rest_v = unit_v - (mix_vv @ gram_vv @ unit_v) @ mix_vv
                size = np.sqrt(abs(rest_v @ gram_vv @ rest_v))
                if size > floor:
                    mix_vv = np.vstack([mix_vv, rest_v / size])
                    kept_floors.append(floor / size)
            new_vm = (mix_vv @ block_vm).astype(np.float32)
            floors_v = np.array(kept_floors)
        return new_vm

    def _coefficients(self, spots: Sequence[Spot]) -> Array:
        """c for each spot, from the rank that has its frequency, as [spot × real and imaginary part, density]."""
        parts = np.zeros((len(spots), 2, self.densities.count))
        for part_zv, (w, d) in zip(parts, spots, strict=True):
            if self._own.start <= w < self._own.stop:
                solution_v = self._systems.solve(w - self._own.start, d)
                part_zv[:] = solution_v.real, solution_v.imag
        return self._team.sum(parts).reshape(2 * len(spots), self.densities.count)

    def _induced(self, spots: Sequence[Spot], coefficients_vv: Array) -> Array:
        """The pairs' share of χ0 v, as [spot × real and imaginary part, pair]."""
        induced_vt = np.zeros((2 * len(spots), self._drives_ft.shape[1]), np.float32)
        self._amplitudes.add_combinations(coefficients_vv, induced_vt)
        for number, (w, d) in enumerate(spots):
            induced_vt[2 * number] += self._mix_wdf[w, d].astype(np.float32) @ self._drives_ft
            self._poles.respond(induced_vt[2 * number : 2 * number + 2], w)
        return induced_vt

    def induced_amplitudes(self, frequency: int, drive: int) -> Array:
        """As [real and imaginary part, pair]."""
        return self._induced([(frequency, drive)], self._coefficients([(frequency, drive)]))

    def density(self, spot: Spot) -> Array:
        """The complex δn."""
        real_m, imaginary_m = self.densities.combine(self._coefficients([spot])).astype(float)
        return real_m + 1j * imaginary_m

    def on_potentials(self, density_vm: Array) -> Array:
        """∫ density × screened potential, as [frequency, drive, density]."""
        on_drives_fv = self._team.sum(self._potentials_fm @ density_vm.T.astype(float))
        on_subspace_vv = self._team.sum(self.densities.dots(self._sector.space.interact(density_vm).astype(float)))
        own_wdv = (self._mix_wdf[self._own] @ on_drives_fv).astype(complex)
        for w, d in np.ndindex(own_wdv.shape[:2]):
            own_wdv[w, d] += on_subspace_vv @ self._systems.solve(w, d)
        return self._team.join(own_wdv)

    def corrections(self, spots: Sequence[Spot]) -> Array:
        """The densities to add for some spots: Re r and Im r, and a way out if the iteration has stalled.

        K is indefinite, so the subspace can hold a density whose potential is orthogonal to all of it. The residual
        then is nearly that density, and adds little. The response to its potential ends the degeneracy.
        """
        coefficients_vv = self._coefficients(spots)
        spot_v = np.arange(2 * len(spots)) // 2
        induced_vt = self._induced(spots, coefficients_vv)
        real_v = np.array([part for w, _ in spots for part in (True, not self._poles.is_real_w[w])])
        if not real_v.all():
            induced_vt = induced_vt[real_v]
            coefficients_vv = coefficients_vv[real_v]
            spot_v = spot_v[real_v]
        residual_vm = self._sector.densities(induced_vt) - self.densities.combine(coefficients_vv)
        inside_vv, whole_v = self._parts_and_squares(residual_vm)
        old_v = np.sum(inside_vv**2, axis=1)
        stalled = np.bincount(spot_v, old_v) > (1 - _STALLED**2) * np.bincount(spot_v, whole_v)
        larger = [np.where(spot_v == spot, old_v, -1).argmax() for spot in np.flatnonzero(self._team.share(stalled))]
        if not larger:
            return residual_vm
        amplitudes_vt = np.zeros((len(larger), induced_vt.shape[1]), np.float32)
        self._amplitudes.add_combinations(inside_vv[self._team.share(larger)], amplitudes_vt)
        return np.concatenate(
            [residual_vm, self._sector.densities(self._poles.spread(self._typical_B) * amplitudes_vt)]
        )
