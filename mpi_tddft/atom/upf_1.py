"""Version 1 of UPF keeps its facts in lines of text. They are turned into the attributes and sections of version 2."""

import re
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from mpi_tddft.atom.file_tables import DamagedFile
from mpi_tddft.atom.markup import child, number, whole, words


def upgrade_header(root: Element, notes: str) -> None:
    """Eleven lines of facts, a title, and then the label, l and occupation of each wavefunction."""
    header = child(root, "PP_HEADER")
    lines = _lines(header)
    if len(lines) < 11:
        raise DamagedFile("its <PP_HEADER> is incomplete")
    header.attrib |= {
        "element": lines[1][0],
        "pseudo_type": lines[2][0],
        "core_correction": lines[3][0],
        "functional": " ".join(lines[4]).upper().partition("EXCHANGE")[0],
        "z_valence": lines[5][0],
        "number_of_proj": lines[10][1],
        "relativistic": "no" if re.search(r"(?i)non.?relativistic", notes) else "scalar",
    }
    for line in lines[12:]:
        if len(line) > 3:
            SubElement(root, "PP_CHI", label=line[0], occupation=line[2])


def upgrade_projectors(root: Element) -> None:
    """A β is its number and l, its length, and its values. D is a count, and then lines of i, j and D_ij."""
    # No tag closes the whole file, so its last table shows that it is whole.
    if root.find("PP_RHOATOM") is None:
        raise DamagedFile("it is cut short before its <PP_RHOATOM>")
    betas = root.findall("PP_BETA")
    for index, beta in enumerate(betas):
        lines = _lines(beta)
        if len(lines) < 3:
            raise DamagedFile("a <PP_BETA> is incomplete")
        beta.tag = f"PP_BETA.{index + 1}"
        beta.attrib |= {"angular_momentum": lines[0][1], "size": lines[1][0]}
        values = [word for line in lines[2:] for word in line if word]
        beta.text = " ".join(values[: whole(lines[1][0], "length of a <PP_BETA>", 10**6)])
    if not betas:
        return
    strengths = child(root, "PP_DIJ")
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
        for index, j in enumerate(j_R):
            SubElement(root, f"PP_RELBETA.{index + 1}", jjj=j)


def _lines(element: Element) -> list[list[str]]:
    """The words of each line that has any, with an empty one added so that a second can always be asked for."""
    return [[*words(line), ""] for line in (element.text or "").splitlines() if words(line)]
