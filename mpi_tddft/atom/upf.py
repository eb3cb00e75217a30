"""Norm-conserving files in Quantum ESPRESSO's UPF format, versions 1 and 2, whose energies are in rydberg.

The tables hold V, r times each projector β, the partial core n and the valence 4πr²n. Neither version need be
well-formed XML, so only the sections that are needed are read.
"""

import re
from contextlib import suppress
from xml.etree.ElementTree import Element

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.atom.configuration import LETTERS, Shell
from mpi_tddft.atom.contents import ChannelTable, FileContents
from mpi_tddft.atom.file_tables import DamagedFile, Sampled, checked_element
from mpi_tddft.atom.markup import child, flag, number, numbers, scan, whole
from mpi_tddft.atom.upf_1 import upgrade_header, upgrade_projectors
from mpi_tddft.errors import InputError

_RYDBERG = 0.5
_MOST_PROJECTORS = 100
_SECTIONS = r"UPF|PP_(?:HEADER|R|LOCAL|NLCC|RHOATOM|DIJ|ADDINFO|(?:BETA|RELBETA|CHI)(?:\.\d+)?)"
_NOTES = re.compile(r"<PP_INFO\b(.*</PP_INFO\s*>|.*?(?=<PP_HEADER))", re.DOTALL | re.IGNORECASE)
_HGH = re.compile(r"Goedecker|Hartwigsen|\b(HGH|GTH)\b|analytical, separable form", re.IGNORECASE)
"""These pseudopotentials are fitted to relativistic atoms, though their converters write that they are not."""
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


def parse_upf(text: str, expected: str | None, spin_orbit: bool = False) -> FileContents:
    """Of the wavefunctions only the labels and energies are read, and none is needed."""
    found = _NOTES.search(text)
    notes = found[0] if found else ""
    root = scan(text.replace(notes, ""), _SECTIONS)
    header = child(root, "PP_HEADER")
    is_version_1 = not header.attrib
    if is_version_1:
        upgrade_header(root, notes)
    _refuse_other_kinds(header)
    if is_version_1:
        upgrade_projectors(root)
    element = checked_element(header.get("element", ""), expected)
    radii_r = numbers(child(root, "PP_R").text, "<PP_R>")

    def table(tag: str, scale: float = 1.0, power: int = 0) -> Sampled:
        return Sampled(f"<{tag}>", radii_r, scale * numbers(child(root, tag).text, f"<{tag}>"), power)

    projectors, strengths_RR = _projectors(root, radii_r)
    spelling = " ".join(re.split(r"[\s+-]+", header.get("functional", "").upper().strip())[:4])
    says_no = header.get("relativistic", "").lower().startswith("no")
    configuration, levels = _reference(root)
    return FileContents(
        element=element,
        valence=number(header.get("z_valence"), "z_valence"),
        functional=next((name for name, spellings in _FUNCTIONALS.items() if spelling in spellings), None),
        relativistic=not says_no or bool(_HGH.search(" ".join([notes, *header.attrib.values()]))),
        local=table("PP_LOCAL", _RYDBERG).without_tail(),
        channels=projectors,
        strengths_RR=strengths_RR,
        core=table("PP_NLCC", 4 * np.pi) if flag(header, "core_correction") else None,
        density=table("PP_RHOATOM", power=2) if root.findtext("PP_RHOATOM", "").strip() else None,
        configuration=configuration or _oncvpsp_configuration(notes),
        levels=levels,
        coupled=projectors if spin_orbit and flag(header, "has_so") else (),
        coupled_strengths_RR=strengths_RR,
    )


def _refuse_other_kinds(header: Element) -> None:
    kind = header.get("pseudo_type", "").upper()
    if kind == "PAW" or flag(header, "is_paw"):
        what = "a PAW data set"
    elif kind in ("US", "USPP") or flag(header, "is_ultrasoft"):
        what = "an ultrasoft pseudopotential"
    elif kind == "1/R" or flag(header, "is_coulomb"):
        what = "a bare Coulomb potential"
    elif kind in ("NC", "SL"):
        return
    else:
        raise DamagedFile(f"its pseudo_type is {kind[:20]!r}")
    raise InputError(f"this is {what}, which is not supported. Supply a norm-conserving pseudopotential")


def _projectors(root: Element, radii_r: Array) -> tuple[list[ChannelTable], Array]:
    """Each β, and D."""
    header = child(root, "PP_HEADER")
    count = whole(header.get("number_of_proj"), "number_of_proj", _MOST_PROJECTORS)
    projectors = []
    for index in range(1, count + 1):
        beta = child(root, f"PP_BETA.{index}")
        name = f"<{beta.tag}>"
        l = whole(beta.get("angular_momentum"), "angular_momentum", 4)
        j = number(child(root, f"PP_RELBETA.{index}").get("jjj"), "jjj") if flag(header, "has_so") else None
        values_r = numbers(beta.text, name)
        size = whole(beta.get("size", str(len(radii_r))), f"size of {name}", len(radii_r))
        if len(values_r) != size:
            raise DamagedFile(f"its {name} has {len(values_r)} values and should have {size}")
        padded_r = np.r_[values_r, np.zeros(len(radii_r) - size)]
        projectors.append(ChannelTable(l, Sampled(name, radii_r, padded_r, l + 1), j))
    strengths = numbers(child(root, "PP_DIJ").text, "<PP_DIJ>") if count else np.zeros(0)
    if len(strengths) != count**2:
        raise DamagedFile(f"its <PP_DIJ> has {len(strengths)} values and should have {count**2}")
    return projectors, _RYDBERG * strengths.reshape(count, count)


def _reference(root: Element) -> tuple[list[Shell], dict[str, list[float]]]:
    """The configuration and its levels, from wavefunctions with labels such as 5D. Each j has its own."""
    electrons: dict[tuple[int, int], float] = {}
    levels: dict[str, list[float]] = {}
    for wave in (one for one in root if one.tag.startswith("PP_CHI")):
        label = wave.get("label", "").lower()
        if not re.fullmatch(rf"[1-9][{LETTERS}]", label):
            return [], {}
        shell = (int(label[0]), LETTERS.index(label[1]))
        with suppress(DamagedFile):
            # A negative occupation marks a state that is not bound, and an energy of zero one that is not known.
            electrons[shell] = electrons.get(shell, 0.0) + max(number(wave.get("occupation"), "occupation"), 0.0)
            if energy := number(wave.get("pseudo_energy"), "pseudo_energy"):
                levels.setdefault(label, []).append(_RYDBERG * energy)
    return [Shell(*shell, count) for shell, count in electrons.items()], levels


def _oncvpsp_configuration(notes: str) -> list[Shell]:
    """From the generator's input, which starts with symbol, Z and the counts of core and valence shells, then n l f."""
    if not (start := re.search(r"(?im)^#\s*atsym.*", notes)):
        return []
    rows = [line.split() for line in notes[start.end() :].splitlines() if line.strip() and "#" not in line.split()[0]]
    try:
        core, outer = (whole(word, "count of shells", 30) for word in rows[0][2:4])
        return [Shell(whole(n, "n", 9), whole(l, "l", 3), number(f, "f")) for n, l, f, *_ in rows[1 + core :][:outer]]
    except (ValueError, IndexError):
        return []
