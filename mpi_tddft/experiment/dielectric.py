"""Measured dielectric functions: a user's table, or published data for silver."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.experiment.sheet import read_sheet
from mpi_tddft.units import HC_EV_NM

SILVER = {
    "johnson-christy": "P. B. Johnson and R. W. Christy, Phys. Rev. B 6, 4370 (1972)",
    "babar-weaver": "S. Babar and J. H. Weaver, Appl. Opt. 54, 477 (2015)",
}
_COLUMNS = {
    "eV": r"(photon)?(energy|e|omega)?ev",
    "nm": r"(wavelength|wl|lambda|λ)?nm",
    "um": r"(wavelength|wl|lambda|λ)?([uμ]m|microns?)",
    "n": "n",
    "k": "k|kappa|κ",
    "eps1": r"(eps|epsilon|ε|e)(1|re|real)|re(eps|epsilon|ε)",
    "eps2": r"(eps|epsilon|ε|e)(2|im|imag)|im(eps|epsilon|ε)",
}


@dataclass(frozen=True, eq=False)
class Dielectric:
    """ε at rising energies in eV, with Im ε ≥ 0."""

    energies_w: Array
    epsilon_w: Array
    credit: str

    def at(self, energies_w: Array) -> Array:
        """ε between the table's rows. n and k vary more gently than ε, so they are what is interpolated."""
        low, high = self.energies_w[[0, -1]]
        if not low - 1e-9 <= np.min(energies_w) <= np.max(energies_w) <= high + 1e-9:
            raise InputError(f"the data of {self.credit} cover {low:.4g} to {high:.4g} eV. Stay inside that range")
        index_w = np.sqrt(self.epsilon_w)
        n_w, k_w = PchipInterpolator(self.energies_w, [index_w.real, index_w.imag], axis=1)(energies_w)
        return (n_w + 1j * k_w) ** 2


def read_dielectric(source: str | Path) -> Dielectric:
    """A name in `SILVER`, or a table with a header: energy_eV, wavelength_nm or wavelength_um; n, k or eps1, eps2."""
    name = str(source).lower()
    path = Path(__file__).parent / "silver" / f"{name}.csv" if name in SILVER else Path(source)
    if not path.exists():
        raise InputError(f"{source} does not exist. Give a table, or one of {', '.join(SILVER)}")
    sheet = read_sheet(path, is_header=_places)
    if not (places := _places(sheet.names)):
        raise InputError(
            f"{path} has no header row that names its columns. Start it with energy_eV, wavelength_nm or "
            "wavelength_um, and then n, k or eps1, eps2, each once"
        )
    unit, first, second = places
    axis_w, real_w, imaginary_w = sheet.numbers(*places.values(), strict=True)
    if axis_w.min() <= 0:
        raise InputError(f"{path} needs energies or wavelengths above zero")
    if imaginary_w.min() < 0 or (first == "n" and real_w.min() < 0):
        raise InputError(f"{path} has a negative {second if imaginary_w.min() < 0 else first}. Change its sign")
    epsilon_w = (real_w + 1j * abs(imaginary_w)) ** (2 if first == "n" else 1)
    energies_w = axis_w if unit == "eV" else HC_EV_NM / axis_w / (1000 if unit == "um" else 1)
    rising_w, rows, inverse = np.unique(energies_w, return_index=True, return_inverse=True)
    if (clash_w := epsilon_w[rows][inverse] != epsilon_w).any() or len(rows) < 2:
        raise InputError(f"{path} has several rows at {axis_w[clash_w.argmax()]:g} {unit}. Keep one of them")
    return Dielectric(rising_w, epsilon_w[rows], SILVER.get(name, path.name))


def _places(header: list[str]) -> dict[str, int] | None:
    """The columns of the axis, the real part and the imaginary part, if this is a header."""
    words = [re.sub(r"[\W_]", "", cell.casefold()) for cell in header]
    found = {name: [n for n, word in enumerate(words) if re.fullmatch(form, word)] for name, form in _COLUMNS.items()}
    for axis in ("eV", "nm", "um"):
        for names in ((axis, "n", "k"), (axis, "eps1", "eps2")):
            if all(len(found[name]) == 1 for name in names):
                return {name: found[name][0] for name in names}
    return None
