"""Norm-conserving files in Quantum ESPRESSO's UPF format, versions 1 and 2, whose energies are in rydberg.

The tables hold V, r times each projector β, the partial core n and the valence 4πr²n. Version 2 keeps its facts in
attributes, and version 1 in lines of text, which are first turned into the same attributes.
"""

import re
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.atom.file_tables import (
    DamagedFile,
    Sampled,
    checked_element,
    neutral_shells,
    separable_form,
    spin_orbit_weight,
)
from mpi_tddft.atom.markup import child, number, numbers, parse, whole
from mpi_tddft.atom.pseudopotential import GRID, Pseudopotential, Separable
from mpi_tddft.errors import InputError

_RYDBERG = 0.5
_MOST_PROJECTORS = 100
_FUNCTIONALS = {
    "PBE": ("PBE", "SLA PW PBX PBC", "SLA PW PBE PBE"),
    "PBEsol": ("PBESOL", "SLA PW PSX PSC"),
    "revPBE": ("REVPBE", "SLA PW REVX PBC", "SLA PW RPB PBE"),
    "WC": ("WC", "SLA PW WCX PBC"),
    "PW91": ("PW91", "SLA PW GGX GGC"),
    "BLYP": ("BLYP", "SLA LYP B88 BLYP"),
    "PZ": ("PZ", "LDA", "SLA PZ", "SLA PZ NOGX NOGC"),
    "PW92": ("PW", "SLA PW", "SLA PW NOGX NOGC"),
    "VWN": ("VWN", "SLA VWN", "SLA VWN NOGX NOGC"),
}
"""How UPF files spell each functional."""


def parse_upf(text: str, expected: str | None) -> Pseudopotential:
    """The file's wavefunctions are not needed. Spin-orbit projectors are averaged over j."""
    # The notes are free text, and often not XML. Their lines are kept, so that the parser's line numbers are true.
    notes = re.search(r"<PP_INFO>.*</PP_INFO>", text, re.DOTALL)
    root = parse(text.replace(notes[0], "\n" * notes[0].count("\n")) if notes else text)
    if root.find("UPF") is None:
        _upgrade_header(child(root, "PP_HEADER"), notes[0] if notes else "")
        _refuse_other_kinds(child(root, "PP_HEADER"))
        _upgrade_projectors(root)
    else:
        root = child(root, "UPF")
        _refuse_other_kinds(child(root, "PP_HEADER"))
    header = child(root, "PP_HEADER")
    element = checked_element(header.get("element", ""), expected)
    valence = number(header.get("z_valence"), "z_valence")
    radii_r = numbers(child(root, "PP_MESH/PP_R").text, "<PP_R>")

    def table(tag: str, scale: float = 1.0) -> Sampled:
        return Sampled(f"<{tag}>", radii_r, scale * numbers(child(root, tag).text, f"<{tag}>"))

    ionic = _separable(root, radii_r, table("PP_LOCAL", _RYDBERG).potential(valence), valence)
    has_core = _flag(header, "core_correction")
    core = table("PP_NLCC", 4 * np.pi).density(element) if has_core else GRID.density([], 0.0)
    density = table("PP_RHOATOM").density(element, power=2)
    spelling = " ".join(header.get("functional", "").upper().replace("-", " ").split()[:4])
    made_for = next((name for name, spellings in _FUNCTIONALS.items() if spelling in spellings), None)
    relativistic = not header.get("relativistic", "").strip().lower().startswith("no")
    return Pseudopotential(element, made_for, relativistic, neutral_shells(element, valence), ionic, core, density)


def _flag(header: Element, name: str) -> bool:
    return header.get(name, "").strip(" .").upper().startswith("T")


def _refuse_other_kinds(header: Element) -> None:
    kind = header.get("pseudo_type", "").strip().upper()
    if kind == "PAW" or _flag(header, "is_paw"):
        what = "a PAW data set"
    elif kind in ("US", "USPP") or _flag(header, "is_ultrasoft"):
        what = "an ultrasoft pseudopotential"
    elif kind == "1/R" or _flag(header, "is_coulomb"):
        what = "a bare Coulomb potential"
    elif kind in ("NC", "SL"):
        return
    else:
        raise DamagedFile(f"its pseudo_type is {kind[:20]!r}")
    raise InputError(f"this is {what}, which is not supported. Supply a norm-conserving pseudopotential")


def _separable(root: Element, radii_r: Array, local_r: Array, valence: float) -> Separable:
    header = child(root, "PP_HEADER")
    count = whole(header.get("number_of_proj"), "number_of_proj", _MOST_PROJECTORS)
    betas, weights_R = [], np.ones(count)
    for index in range(count):
        beta = child(root, f"PP_NONLOCAL/PP_BETA.{index + 1}")
        l, name = whole(beta.get("angular_momentum"), "angular_momentum", 4), f"<{beta.tag}>"
        values_r = numbers(beta.text, name)
        size = whole(beta.get("size", str(len(radii_r))), f"size of {name}", len(radii_r))
        if len(values_r) != size:
            raise DamagedFile(f"its {name} has {len(values_r)} values and should have {size}")
        betas.append((l, Sampled(name, radii_r, np.r_[values_r, np.zeros(len(radii_r) - size)])))
        if _flag(header, "has_so"):
            j = number(child(root, f"PP_SPIN_ORB/PP_RELBETA.{index + 1}").get("jjj"), "jjj")
            weights_R[index] = spin_orbit_weight(l, j)
    strengths = numbers(child(root, "PP_NONLOCAL/PP_DIJ").text, "<PP_DIJ>") if count else np.zeros(0)
    if len(strengths) != count**2:
        raise DamagedFile(f"its <PP_DIJ> has {len(strengths)} values and should have {count**2}")
    strengths_RR = _RYDBERG * strengths.reshape(count, count) * np.sqrt(np.outer(weights_R, weights_R))
    return separable_form(local_r, valence, betas, strengths_RR)


def _lines(element: Element) -> list[list[str]]:
    """The words of each line that has any, with an empty one added so that a second can always be asked for."""
    return [[*line.split(), ""] for line in (element.text or "").splitlines() if line.strip()]


def _upgrade_header(header: Element, notes: str) -> None:
    lines = _lines(header)
    if len(lines) < 11:
        raise DamagedFile("its <PP_HEADER> is incomplete")
    header.attrib |= {
        "element": lines[1][0],
        "pseudo_type": lines[2][0],
        "core_correction": lines[3][0],
        "functional": " ".join(lines[4]).partition("Exchange")[0],
        "z_valence": lines[5][0],
        "number_of_proj": lines[10][1],
        "relativistic": "no" if "non-relativistic" in notes.lower() else "scalar",
    }


def _upgrade_projectors(root: Element) -> None:
    """A β is its number and l, its length, and its values. D is a count, and then lines of i, j and D_ij."""
    betas = root.findall("PP_NONLOCAL/PP_BETA")
    for index, beta in enumerate(betas):
        lines = _lines(beta)
        if len(lines) < 3:
            raise DamagedFile("a <PP_BETA> is incomplete")
        beta.tag = f"PP_BETA.{index + 1}"
        beta.attrib |= {"angular_momentum": lines[0][1], "size": lines[1][0]}
        words = [word for line in lines[2:] for word in line if word]
        beta.text = " ".join(words[: whole(lines[1][0], "length of a <PP_BETA>", 10**6)])
    if not betas:
        return
    strengths = child(root, "PP_NONLOCAL/PP_DIJ")
    counted, *entries = _lines(strengths) or [[""]]
    strengths_RR = np.zeros((len(betas) + 1,) * 2)
    if len(entries) != number(counted[0], "<PP_DIJ>") or any(len(entry) < 4 for entry in entries):
        raise DamagedFile("its <PP_DIJ> is incomplete")
    for entry in entries:
        one, two = (whole(word, "<PP_DIJ>", len(betas)) for word in entry[:2])
        strengths_RR[one, two] = strengths_RR[two, one] = number(entry[2], "<PP_DIJ>")
    strengths.text = " ".join(map(repr, strengths_RR[1:, 1:].ravel().tolist()))
    if (extra := root.find("PP_ADDINFO")) is not None:
        # Its last line describes the grid, and those before it give l and j of each β. Without spin-orbit, j is 0.
        j_R = [line[1] for line in _lines(extra)[-1 - len(betas) : -1]]
        child(root, "PP_HEADER").set("has_so", str(any(number(j, "<PP_ADDINFO>") for j in j_R)))
        spin_orbit = SubElement(root, "PP_SPIN_ORB")
        for index, j in enumerate(j_R):
            SubElement(spin_orbit, f"PP_RELBETA.{index + 1}", jjj=j)
