"""The classical absorption of a sphere or a shell that is much smaller than the wavelength."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mpi_tddft.errors import InputError
from mpi_tddft.experiment.dielectric import read_dielectric
from mpi_tddft.observables.spectrum import Spectrum
from mpi_tddft.units import BOHR_A

_STEP_EV = 0.005


def mie_spectrum(
    diameter_A: float,
    *,
    inner_diameter_A: float = 0.0,
    medium: float = 1.0,
    core: float | None = None,
    dielectric: str | Path = "johnson-christy",
    energies_eV: ArrayLike | None = None,
) -> Spectrum:
    """The quasi-static spectrum in a medium of dielectric constant `medium`, which fills the cavity unless `core` does.

    `dielectric` is published silver or a table, as for `mpi-tddft mie`. The default energies cover it, up to 20 eV or
    to twice its first energy. With q the cavity's share of the volume, a shell acts as a solid sphere of

        ε' = ε (c + 2ε + 2q(c − ε)) / (c + 2ε − q(c − ε))        α = R³ (ε' − m) / (ε' + 2m)

    The returned α includes the medium's refractive index √m, so that its cross section is the one in the medium.
    It compares with that of a job whose `medium.epsilon` is m. A job leaves a shell empty, which is `core` = 1.
    """
    core = medium if core is None else core
    table = read_dielectric(dielectric)
    if not 0 <= inner_diameter_A < diameter_A < 1e6:
        raise InputError(
            f"a diameter of {diameter_A:g} Å with a cavity of {inner_diameter_A:g} Å is no small particle. "
            "Give a positive diameter, and a smaller inner one"
        )
    if not (0 < medium < np.inf and 0 < core < np.inf):
        raise InputError("the dielectric constants of the medium and the core must be positive. Water has 1.77")
    if energies_eV is None:
        low, high = table.energies_w[[0, -1]]
        high = min(high, max(20.0, 2 * low))
        energies_eV = np.linspace(low, high, int(np.clip(round((high - low) / _STEP_EV) + 1, 2, 4001)))
    energies_w = np.array(energies_eV, float).ravel()
    metal_w = table.at(energies_w)
    share = (inner_diameter_A / diameter_A) ** 3
    above_w = metal_w * (core + 2 * metal_w + 2 * share * (core - metal_w))
    below_w = medium * (core + 2 * metal_w - share * (core - metal_w))
    alpha_w = (diameter_A / 2 / BOHR_A) ** 3 * (above_w - below_w) / (above_w + 2 * below_w)
    return Spectrum(energies_w, np.sqrt(medium) * alpha_w[:, None, None] * np.eye(3), "xyz", 0.0, True)


def mie_title(diameter_A: float, inner_diameter_A: float, medium: float) -> str:
    shape = f"Shell of {inner_diameter_A:g} to" if inner_diameter_A else "Sphere of"
    return f"{shape} {diameter_A:g} Å in ε = {medium:g}"
