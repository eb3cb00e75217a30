"""SIESTA's `ion.xml`: the orbitals and the pseudopotential of one species.

Every table holds f(r) / r^l against r in bohr, and energies are in rydberg. Orbitals and projectors have unit norm,
and a projector's `ref_energy` is its Kleinman-Bylander energy. `core` and `vna` carry no spherical harmonic.
In a spin-orbit run, each projector acts on one j = l ± 1/2 alone.
"""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.species import Radial, Species
from mpi_tddft.text import fortran_float, read_text
from mpi_tddft.xc.functionals import BY_CODE

BESSEL = -100
"""The atomic number that marks floating Bessel functions, and not a ghost of fermium."""
LARGEST_ORBITAL_L = 3
_LARGEST_PROJECTOR_L = 6
_LARGEST_CUTOFF = 100.0


def read_ion_xml(path: Path | str) -> Species:
    """One species, in hartree and bohr."""
    text = read_text(path)
    # The preamble is free text that SIESTA does not escape, so it need not be valid XML.
    head, _, rest = text.partition("<preamble>")
    preamble, _, tail = rest.partition("</preamble>")
    try:
        if "<!DOCTYPE" in text:
            raise InputError("it declares a document type")
        species = _species(ElementTree.fromstring((head + tail).strip()), preamble)
    except (ElementTree.ParseError, InputError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not an ion.xml file ({error}). Copy it again, or rerun SIESTA"
        ) from None
    if max(orbital.l for orbital in species.orbitals) > LARGEST_ORBITAL_L:
        raise InputError(f"{path} has orbitals beyond f, which are not supported. Use a basis with l of at most 3")
    return species


def _species(root: Element, preamble: str) -> Species:
    number = _integer(root.findtext("z"), "z", -300, 300)
    if not 1 <= abs(number) <= 118 or number == BESSEL:
        raise InputError(f"Z = {number} is no element: Bessel functions and synthetic atoms are not supported")
    ghost = number < 0
    shells = root.findall("paos/orbital")
    if not shells:
        raise InputError("it has no orbitals")
    orbitals = tuple(_normalized(shell) for shell in shells)
    label = (root.findtext("label") or "").strip()
    header = re.search(r"<pseudopotential_header>\s*\S+\s+(\w\w)\s", preamble)
    functional = BY_CODE.get(header[1].lower()) if header else None
    if ghost:
        return Species(label, -number, True, 0.0, orbitals, (0.0,) * len(orbitals), functional=functional)

    valence = _real(root.findtext("valence"), "valence")
    populations = tuple(_real(shell.get("population"), "population") for shell in shells)
    if not 0 < valence <= number or abs(sum(populations) - valence) > 1e-4:
        raise InputError(f"its orbitals hold {sum(populations):g} electrons, and its valence is {valence:g}")
    projectors = root.findall("kbs/projector")
    energies = [_energies(projector) for projector in projectors]
    coupled = any(_j(projector) for projector in projectors)
    core, neutral = root.find("core"), root.find("vna")
    return Species(
        label,
        number,
        False,
        valence,
        orbitals,
        populations,
        core=None if core is None else _table(core, 0),
        neutral_potential=None if neutral is None else _table(neutral, 0, scale=0.5),
        projectors=tuple(_normalized(projector) for projector in projectors),
        projector_energies=tuple(scalar for scalar, _ in energies),
        functional=functional,
        spin_orbit_energies=tuple(coupling for _, coupling in energies) if coupled else None,
    )


def _j(projector: Element) -> float:
    """Zero where the projector acts on both j alike."""
    return max(fortran_float(projector.get("j") or "0"), 0.0)


def _energies(projector: Element) -> tuple[float, float]:
    """E and ξ of the operator E + ξ L·S, which is the projector's energy on its own j and zero on the other.

    L·S is l/2 for j = l + 1/2, and -(l + 1)/2 for j = l - 1/2. So the part of a shell with one j is

        (j + 1/2 ± 2 L·S) / (2l + 1)          for j = l ± 1/2
    """
    energy = _real(projector.get("ref_energy"), "ref_energy") / 2
    l = _integer(projector.get("l"), "l", 0, _LARGEST_PROJECTOR_L)
    j = _j(projector)
    if j and abs(j - l) != 0.5:
        raise InputError(f"one projector has l = {l} and j = {j:g}")
    if j == 0 or l == 0:
        return energy, 0.0
    sign = 1 if j > l else -1
    return energy * (j + 0.5) / (2 * l + 1), sign * 2 * energy / (2 * l + 1)


def _normalized(element: Element) -> Radial:
    """An orbital or projector, whose norm proves that its table is whole."""
    radial = _table(element, _integer(element.get("l"), "l", 0, _LARGEST_PROJECTOR_L))
    radii_r = np.linspace(0, radial.cutoff, len(radial.reduced_r))
    norm = np.sum((radial.reduced_r * radii_r ** (radial.l + 1)) ** 2) * radii_r[1]
    if abs(norm - 1) > 0.02:
        raise InputError(f"one {element.tag} has the norm {norm:.3g} and not 1")
    return radial


def _table(element: Element, l: int, scale: float = 1.0) -> Radial:
    count = _integer(element.findtext("radfunc/npts"), "npts", 4, 10**6)
    words = (element.findtext("radfunc/data") or "").split()
    if len(words) != 2 * count:
        raise InputError(f"one {element.tag} table has {len(words) // 2} of its {count} rows")
    radii_r, values_r = np.array([fortran_float(word) for word in words]).reshape(count, 2).T
    cutoff = _real(element.findtext("radfunc/cutoff"), "cutoff")
    if not 0 < cutoff < _LARGEST_CUTOFF or np.abs(radii_r - np.linspace(0, cutoff, count)).max() > 1e-5:
        raise InputError(f"the radii of one {element.tag} table do not run evenly to its cutoff")
    if np.abs(values_r).max() > 1e12:
        raise InputError(f"one {element.tag} table has absurd values")
    return Radial(l, cutoff, scale * values_r)


def _real(text: str | None, name: str) -> float:
    if text is None:
        raise InputError(f"it has no {name}")
    return fortran_float(text)


def _integer(text: str | None, name: str, lowest: int, highest: int) -> int:
    value = _real(text, name)
    if value != int(value) or not lowest <= value <= highest:
        raise InputError(f"{name} = {value:g} is out of range")
    return int(value)
