"""The names of exchange-correlation functionals, and which of libxc's they stand for."""

import ctypes
import re
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.xc.unsupported import bare, family_by_name, family_in_libxc

NAMED = {
    "WC": "GGA_X_WC,GGA_C_PBE",
    "PBE": "GGA_X_PBE,GGA_C_PBE",
    "PBEsol": "GGA_X_PBE_SOL,GGA_C_PBE_SOL",
    "revPBE": "GGA_X_PBE_R,GGA_C_PBE",
    "RPBE": "GGA_X_RPBE,GGA_C_PBE",
    "PW91": "GGA_X_PW91,GGA_C_PW91",
    "AM05": "GGA_X_AM05,GGA_C_AM05",
    "BLYP": "GGA_X_B88,GGA_C_LYP",
    "PZ": "LDA_X,LDA_C_PZ",
    "PW92": "LDA_X,LDA_C_PW",
    "VWN": "LDA_X,LDA_C_VWN",
    "PBEJsJrLO": "GGA_X_PBE_JSJR,GGA_C_PBE_SOL",
    "PBEGcGxLO": "GGA_X_PBE_SOL,GGA_C_PBE",
    "PBEJsJrHEG": "PBEJsJrHEG",
    "PBEGcGxHEG": "PBEGcGxHEG",
    "GLLB-SC": "GGA_X_PBE_SOL,GGA_C_PBE_SOL",  # what its potential is built from: see gllb.py
}
_TRAITS: dict[str, dict[str, Any]] = {
    "GLLB-SC": {"has_energy": False, "uses_levels": True, "borrowed_kernel": "PW92", "borrowed_forces": "PBEsol"},
}
_TIGHTER = {"PBEJsJrHEG": "PBEJsJrLO", "PBEGcGxHEG": "PBEGcGxLO"}
"""Forms of PBE that libxc lacks, each with the one from which it differs only by κ."""
_TIGHTER_KAPPA = 0.552
"""The κ of PBE's exchange that the Lieb-Oxford bound of the uniform electron gas gives, in place of 0.804."""
BY_CODE = {
    "ca": "PZ",
    "pw": "PW92",
    "pb": "PBE",
    "wc": "WC",
    "ps": "PBEsol",
    "rp": "RPBE",
    "rv": "revPBE",
    "bl": "BLYP",
    "wp": "PW91",
    "pg": "PW91",
    "am": "AM05",
    "jo": "PBEJsJrLO",
    "jh": "PBEJsJrHEG",
    "go": "PBEGcGxLO",
    "gh": "PBEGcGxHEG",
}
"""The two letters that stand for a functional in the header of a pseudopotential."""
_SPELLINGS = {name.upper(): name for name in NAMED} | {"LDA": "PZ", "CA": "PZ", "VWN5": "VWN", "GLLBSC": "GLLB-SC"}
_EMPTY = 1e-12
"""Densities below this carry no energy, potential or kernel."""
_NEEDED_FLAGS = {1: "has no energy", 2: "has no potential", 4: "has no kernel", 128: "is not for three dimensions"}
"""Bits of libxc's flags (`xc.h`), and what the lack of each means. Asked for what it lacks, libxc aborts."""


@dataclass(frozen=True)
class Functional:
    """An LDA or GGA, with e the energy per volume, n the density and σ = |∇n|²."""

    name: str
    code: str
    gradient: bool
    has_energy: bool = True
    """False for a model potential, which is no derivative and so has neither forces nor a kernel of its own."""
    uses_levels: bool = False
    """Whether its potential depends on the levels, and not on the density alone."""
    borrowed_kernel: str = ""
    borrowed_forces: str = ""
    """The functionals that stand in for one without an energy: in the response, and in a relaxation."""

    def first(self, density_g: Array, sigma_g: Array) -> Array:
        """The rows e, ∂e/∂n and ∂e/∂σ."""
        return self._derivatives(density_g, sigma_g, 1)

    def second(self, density_g: Array, sigma_g: Array) -> Array:
        """The rows ∂e/∂σ, ∂²e/∂n², ∂²e/∂n∂σ and ∂²e/∂σ²."""
        return self._derivatives(density_g, sigma_g, 2)[2:]

    def _derivatives(self, density_g: Array, sigma_g: Array, order: int) -> Array:
        rows = np.zeros((3 * order, *density_g.shape))
        filled = density_g > _EMPTY
        density = density_g[filled].astype(float)
        if density.size == 0:
            return rows
        zero = np.zeros_like(density)
        argument = np.array([density, np.sqrt(sigma_g[filled]), zero, zero]) if self.gradient else density
        energy, first, second, _ = libxc().eval_xc(self.code, argument, deriv=order)
        rows[0][filled] = energy * density
        for start, derivatives, count in ((1, first, 2), (3, second, 3))[:order]:
            for row in range(count if self.gradient else 1):
                rows[start + row][filled] = derivatives[row]
        return rows


@cache
def libxc() -> Any:
    """PySCF's binding of libxc, which knows every code of `NAMED`."""
    from pyscf.dft import libxc as binding

    for name, parent in _TIGHTER.items():
        exchange = binding.XC_CODES[NAMED[parent].split(",")[0]]
        binding.register_custom_functional_(NAMED[name], NAMED[parent], {exchange: {"_kappa": _TIGHTER_KAPPA}})
    return binding


def libxc_name(number: int) -> str:
    """The name of libxc's functional with this number."""
    names = {code: name for name, code in libxc().available_libxc_functionals().items()}
    if number not in names:
        raise InputError(f"libxc has no functional with the number {number}")
    return names[number]


def _defect(part: str) -> str | None:
    """Why one of libxc's functionals cannot serve, if it cannot."""
    if not part.startswith(("LDA_", "GGA_")) or "_K_" in part or libxc().is_nlc(part):
        return "is not an LDA or GGA for exchange and correlation"
    # PySCF has no public call for the flags.
    handle = libxc().XCFunctionalCache(part)
    info = libxc()._itrf.xc_func_get_info(handle.xc_objs[0])
    flags = libxc()._itrf.xc_func_info_get_flags(ctypes.c_void_p(info))
    return next((lack for bit, lack in _NEEDED_FLAGS.items() if not flags & bit), None)


def _libxc_parts(name: str) -> list[str]:
    """Those of libxc's functionals that a common name, such as TPSSh or BP86, stands for."""
    available = libxc().available_libxc_functionals()
    aliases = {bare(alias): alias for alias in libxc().XC_ALIAS}
    if bare(name) in aliases:
        return [libxc_name(number) for number, _ in libxc().parse_xc(aliases[bare(name)])[1]]
    matches = [part for part in available if bare(re.sub(r"^.*?_(X|C|XC)_", "", part)) == bare(name)]
    return [part for part in matches if "_XC_" in part][:1] or matches


def _why_not(name: str) -> str:
    """One or two sentences on a name that is not accepted. Only a name that is no other method's can be a slip."""
    spellings = {bare(spelling): short for spelling, short in _SPELLINGS.items()}
    if bare(name) in spellings:
        return f"unknown functional {name!r}. Did you mean {spellings[bare(name)]}?"
    if re.fullmatch(r"(?i).*\+\s*U", name.strip()):
        return f"{name!r} is not the name of a functional. Set U with ground_state.hubbard_eV."
    if bare(name) == "RPA":
        return "unsupported functional 'RPA': it is not supported in the ground state, but may be the response.kernel."
    for word in (name, *re.split(r"[+,@/*]", name)):
        if family := family_by_name(word) or family_in_libxc(_libxc_parts(word)):
            return f"unsupported method {name!r}: {family} are not supported."
    parts = _libxc_parts(name)
    if defects := [f"{part} {defect}" for part in parts if (defect := _defect(part))]:
        return f"unsupported functional {name!r}: {defects[0]}, and is not supported."
    roles = sorted(part.split("_")[1] for part in parts)
    if roles in (["XC"], ["C", "X"]):
        return f"{name!r} has no short name here. Write it as {'+'.join(parts)}."
    near = get_close_matches(name.upper(), _SPELLINGS, 1)
    return f"unknown functional {name!r}." + (f" Did you mean {_SPELLINGS[near[0]]}?" if near else "")


@cache
def functional(name: str) -> Functional:
    """The functional of a short name in any case, or of libxc names joined by `+` or a comma."""
    if short := _SPELLINGS.get(name.strip().upper()):
        return Functional(short, NAMED[short], libxc().is_gga(NAMED[short]), **_TRAITS.get(short, {}))
    parts = name.replace(" ", "").upper().replace("+", ",").split(",")
    if not all(part in libxc().XC_CODES and part.startswith(("LDA_", "GGA_", "MGGA_", "HYB_")) for part in parts):
        raise InputError(f"{_why_not(name)} Use one of {', '.join(NAMED)}, or libxc names such as GGA_X_PBE+GGA_C_PBE")
    for part in parts:
        if defect := _defect(part):
            raise InputError(
                f"the functional {part} {defect}, so it is unsupported. "
                f"Use an LDA or GGA with a kernel, such as {', '.join(NAMED)}"
            )
    code = "+".join(parts)
    return Functional(code, code, libxc().is_gga(code))
