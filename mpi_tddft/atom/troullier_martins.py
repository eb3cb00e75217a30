"""Pseudopotentials after Troullier and Martins, Phys. Rev. B 43, 1993 (1991), with a partial core."""

from dataclasses import replace
from math import perm

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from mpi_tddft.arrays import Array
from mpi_tddft.atom.all_electron import Atom, solve_atom
from mpi_tddft.atom.channel import Channel
from mpi_tddft.atom.configuration import Shell, ground_configuration, is_semicore
from mpi_tddft.atom.grid import Density, Level, highest
from mpi_tddft.atom.projectors import Reference, separate
from mpi_tddft.atom.pseudopotential import GRID, Pseudopotential, Semilocal
from mpi_tddft.atom.recipes import Recipe
from mpi_tddft.atom.semicore import second_wave
from mpi_tddft.atom.shooting import State
from mpi_tddft.errors import InputError
from mpi_tddft.xc.functionals import functional


def generate(element: str, xc: str, recipe: Recipe) -> Pseudopotential:
    """The scalar pseudopotential. With semicore shells, it is in separable form."""
    atom = solve_atom(element, xc, recipe.relativistic)
    shells = _valence_shells(element, recipe)
    core = [shell for shell in atom.states if shell not in shells]
    screened_lr, references_l, levels = pseudize_channels(atom, element, recipe)
    density = GRID.density(levels, highest(levels))
    partial_core = _partial_core(atom, core, recipe.core_radius)
    screening_r = GRID.mean_field(functional(xc), density, partial_core)[1]
    ionic = Semilocal(screened_lr - screening_r)
    pseudo = Pseudopotential(element, functional(xc).name, recipe.relativistic, shells, ionic, partial_core, density)
    return replace(pseudo, ionic=separate(pseudo, screening_r, references_l)) if references_l else pseudo


def pseudize_channels(
    atom: Atom, element: str, recipe: Recipe
) -> tuple[Array, dict[int, list[Reference]], list[Level]]:
    """The screened potentials, the two references of each channel with a semicore shell, and the valence levels.

    The lowest state of each channel that is not in the core is pseudized, and above a semicore shell the next too.
    A state that is not bound is matched at zero energy.
    """
    shells = _valence_shells(element, recipe)
    electrons = {shell[:2]: shell.electrons for shell in shells}
    core = [shell for shell in atom.states if shell not in shells]
    screened_lr = np.empty((len(recipe.radii), len(GRID.radii_r)))
    levels: list[Level] = []
    references_l: dict[int, list[Reference]] = {}
    for l, radius in enumerate(recipe.radii):
        lowest = Shell(max((shell.n for shell in core if shell.l == l), default=l) + 1, l, 0)
        state = _state(atom, lowest.n, l, radius)
        wave_r, screened_lr[l] = _pseudize(atom, state, l, radius, f"{element} {lowest.name}")
        references = [Reference(state.energy, wave_r)]
        if is_semicore(lowest, element):
            above = _state(atom, lowest.n + 1, l, radius)
            references.append(_pseudize_above(atom, above, Channel(GRID, l, screened_lr[l]), references[0], radius))
            references_l[l] = references
        for n, reference in enumerate(references, lowest.n):
            if (n, l) in electrons and reference.wave_r is not None:
                levels.append(Level(electrons[n, l], reference.energy, reference.wave_r**2))
    return screened_lr, references_l, levels


def _state(atom: Atom, n: int, l: int, radius: float) -> State:
    return atom.equation.bound(n, l) or atom.equation.scattering(l, 0.0, 2 * radius)


def _valence_shells(element: str, recipe: Recipe) -> tuple[Shell, ...]:
    """By l and n: the outer s and p shells, in the d block the d shell beneath, and the recipe's further ones."""
    shells = ground_configuration(element)
    period = shells[-1].n
    chosen = [shell for shell in shells if shell.n == period or shell.name in recipe.semicore.split()]
    if not any(shell[:2] == (period, 1) for shell in shells):
        chosen += [shell for shell in shells if shell[:2] == (period - 1, 2)]
    chosen.sort(key=lambda shell: (shell.l, shell.n))
    if chosen[-1].l >= len(recipe.radii):
        raise InputError(f"{element} needs a matching radius for its {chosen[-1].name} shell")
    return tuple(chosen)


def _derivatives(atom: Atom, values_r: Array, radius: float) -> list[float]:
    """The value, slope and curvature at a radius, from a local fit that smooths the noise of a GGA."""
    radii_r = atom.equation.grid.radii_r
    near = np.abs(radii_r - radius) < 0.06 * radius
    fit = Polynomial.fit(radii_r[near], values_r[near], 6)
    return [float(fit.deriv(order)(radius)) for order in range(3)]


def _resample(atom: Atom, values_r: Array) -> Array:
    return CubicSpline(atom.equation.grid.radii_r, values_r)(GRID.radii_r)


def _pseudize(atom: Atom, state: State, l: int, radius: float, name: str) -> tuple[Array, Array]:
    """The pseudo-wave u = r^(l+1) exp p(r) and its screened potential V = E + (l + 1) p' / r + (p'' + p'²) / 2."""
    grid = atom.equation.grid
    wave, slope, _ = _derivatives(atom, state.wave_r, radius)
    if np.any(state.wave_r[(grid.radii_r > radius) & (grid.radii_r < 1.2 * radius)] * wave <= 0):
        raise InputError(f"the matching radius {radius} bohr lies inside a node of {name}. Enlarge it")
    potential, force, curvature = _derivatives(atom, atom.equation.potential_r, radius)
    charge = _charge(atom, state, radius)

    # p and four derivatives at the radius: two from the wave, and the rest from differentiating V.
    barrier = 2 * (l + 1) / radius
    p1 = slope / wave - (l + 1) / radius
    p2 = 2 * (potential - state.energy) - p1**2 - barrier * p1
    p3 = 2 * force - 2 * p1 * p2 - barrier * (p2 - p1 / radius)
    p4 = 2 * curvature - 2 * p2**2 - 2 * p1 * p3 - barrier * (p3 - 2 * p2 / radius + 2 * p1 / radius**2)
    targets = np.array([np.log(abs(wave) / radius ** (l + 1)), p1, p2, p3, p4]) * radius ** np.arange(5)
    conditions = np.array([[perm(power, order) for power in range(13)] for order in range(5)], dtype=float)
    nodes, weights = np.polynomial.legendre.leggauss(48)
    nodes, weights = (nodes + 1) * radius / 2, weights * radius / 2

    def exponent(quadratic: float) -> Polynomial:
        """p, even and of degree 12 in r / radius. The quartic term makes V flat at the origin."""
        coefficients = np.zeros(13)
        coefficients[[2, 4]] = quadratic, -(quadratic**2) / (2 * l + 5)
        free = [0, 6, 8, 10, 12]
        coefficients[free] = np.linalg.solve(conditions[:, free], targets - conditions @ coefficients)
        return Polynomial(coefficients, domain=[0, radius], window=[0, 1])

    def excess(quadratic: float) -> float:
        return float(np.log(weights @ (nodes ** (2 * l + 2) * np.exp(2 * exponent(quadratic)(nodes))) / charge))

    trials = np.linspace(-25, 25, 201)
    crossings = np.flatnonzero(np.diff(np.sign([excess(trial) for trial in trials])))
    if crossings.size == 0:
        raise InputError(f"no pseudo-wave conserves the norm of {name} inside {radius} bohr. Change the radius")
    softest = crossings[np.argmin(np.abs(trials[crossings]))]
    p = exponent(brentq(excess, trials[softest], trials[softest + 1], xtol=1e-13))

    wave_r, potential_r = np.sign(wave) * _resample(atom, state.wave_r), _resample(atom, atom.equation.potential_r)
    inside = GRID.radii_r < radius
    radii_r = GRID.radii_r[inside]
    slope_r = p.deriv()(radii_r)
    wave_r[inside] = radii_r ** (l + 1) * np.exp(p(radii_r))
    potential_r[inside] = state.energy + (l + 1) * slope_r / radii_r + (p.deriv(2)(radii_r) + slope_r**2) / 2
    return wave_r, potential_r


def _pseudize_above(atom: Atom, state: State, channel: Channel, first: Reference, radius: float) -> Reference:
    """The second state of a channel whose potential was made for the first."""
    assert first.wave_r is not None
    l, grid = channel.l, atom.equation.grid
    wave, slope, _ = _derivatives(atom, state.wave_r, radius)
    # The higher derivatives follow from u'' = w u, with w = 2 (V − E) + l (l + 1) / r².
    effective_r = atom.equation.potential_r + l * (l + 1) / (2 * grid.radii_r**2)
    w0, w1, w2 = _derivatives(atom, 2 * (effective_r - state.energy), radius)
    edge = np.array([wave, slope, w0 * wave, w1 * wave + w0 * slope, (w2 + w0**2) * wave + 2 * w1 * slope])
    # The overlap inside the radius follows from the Wronskian there.
    first_spline = CubicSpline(GRID.radii_r, first.wave_r)
    overlap = (wave * first_spline(radius, 1) - slope * first_spline(radius)) / (2 * (state.energy - first.energy))
    inner_r, kinetic_r = second_wave(l, radius, edge, first.wave_r, (overlap, _charge(atom, state, radius)))
    inside = slice(len(inner_r))
    wave_r, excess_r = _resample(atom, state.wave_r), np.zeros_like(GRID.radii_r)
    wave_r[inside] = inner_r
    excess_r[inside] = (state.energy - channel.potential_r[inside]) * inner_r - kinetic_r
    return Reference(state.energy, wave_r, excess_r)


def _charge(atom: Atom, state: State, radius: float) -> float:
    """The state's probability inside a radius."""
    grid = atom.equation.grid
    return float(CubicSpline(grid.radii_r, grid.running_integral(state.probability_r))(radius))


def _partial_core(atom: Atom, core: list[Shell], radius: float | None) -> Density:
    """The core's density and its response sum, both made smooth inside the radius."""
    if radius is None:
        return GRID.density([], 0.0)
    true = atom.density(core)
    return Density(_smoothed(atom, true.electrons_r, radius), _smoothed(atom, true.response_r, radius))


def _smoothed(atom: Atom, true_r: Array, radius: float) -> Array:
    """The function outside the radius, and exp(a + b r² + c r⁴) inside, joined with two continuous derivatives."""
    logarithm = _derivatives(atom, np.log(np.maximum(true_r, 1e-300)), radius)
    conditions = [[perm(power, order) * radius ** (power - order) for power in (0, 2, 4)] for order in range(3)]
    inside = GRID.radii_r < radius
    core_r = np.maximum(_resample(atom, true_r), 0)
    core_r[inside] = np.exp(Polynomial(np.linalg.solve(conditions, logarithm))(GRID.radii_r[inside] ** 2))
    return core_r
