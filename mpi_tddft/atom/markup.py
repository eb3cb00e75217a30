"""The tags and numbers of pseudopotential files. A document type is refused, so no entity is ever resolved."""

import html
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.atom.file_tables import DamagedFile
from mpi_tddft.errors import InputError
from mpi_tddft.text import fortran_float

_STRAY_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")
_ATTRIBUTE = re.compile(r"""([\w.-]+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"'/>]+))""")
_INSIDE_TAG = r"""(?:=\s*"[^"]*"|=\s*'[^']*'|[^<>])*+"""
"""What follows a tag's name. Brackets within quotes do not end it."""
_LARGEST = 1e12
"""No number of a sound file comes near this."""


def parse(text: str) -> Element:
    """An element that holds those of an XML text, with names in lower case and without namespaces."""
    body = _STRAY_AMPERSAND.sub("&amp;", re.sub(r"(?i)<\?xml[^>]*\?>", "", _without_comments(text)))
    try:
        root = ElementTree.fromstring(f"<file>{body}</file>")
    except ElementTree.ParseError as error:
        raise DamagedFile(f"it is cut short, or its tags are broken ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {key.lower(): value.strip() for key, value in element.items()}
    return root


def scan(text: str, tags: str) -> Element:
    """An element that holds the sections whose tags match a pattern, in upper case, wherever they stand.

    The text need not be XML: whatever lies between those sections is passed over.
    """
    text = re.sub(r"<!\[CDATA\[|\]\]>", "", _without_comments(text))
    root = Element("file")
    for start in re.finditer(rf"(?i)<({tags})(?=[\s/>])({_INSIDE_TAG})>", text):
        attributes = {
            key.lower(): html.unescape("".join(value)).strip() for key, *value in _ATTRIBUTE.findall(start[2])
        }
        section = ElementTree.SubElement(root, start[1].upper(), attributes)
        if not start[2].endswith("/"):
            end = re.compile(rf"(?i)</\s*{re.escape(start[1])}\s*>").search(text, start.end())
            if end is None:
                raise DamagedFile(f"it is cut short, or its tags are broken (<{section.tag}> has no end)")
            section.text = text[start.end() : end.start()]
    return root


def _without_comments(text: str) -> str:
    """Their lines are kept, so that the parser's line numbers are true."""
    if re.search(r"(?i)<!(DOCTYPE|ENTITY)", text):
        raise DamagedFile("it declares a document type or an entity, which are not read")
    return re.sub(r"(?s)<!--.*?-->", lambda comment: "\n" * comment[0].count("\n"), text)


def child(parent: Element, path: str) -> Element:
    found = parent.find(path)
    if found is None:
        raise DamagedFile(f"it has no <{path.rpartition('/')[2]}>")
    return found


def flag(element: Element, name: str) -> bool:
    """As Fortran or XML writes it: T, .true., yes or 1."""
    return element.get(name, "").strip(" .").upper().startswith(("T", "Y", "1"))


def number(word: str | None, name: str) -> float:
    if word is None:
        raise DamagedFile(f"it has no {name}")
    try:
        value = fortran_float(word)
    except InputError:
        value = np.nan
    if not abs(value) < _LARGEST:
        raise DamagedFile(f"its {name} holds {word.strip()[:30]!r} in place of a number")
    return value


def whole(word: str | None, name: str, highest: int) -> int:
    value = number(word, name)
    if value != int(value) or not 0 <= value <= highest:
        raise DamagedFile(f"its {name} is {value:g}, which is out of range")
    return int(value)


def words(text: str) -> list[str]:
    """The values of a table. Commas part them where they cannot be decimal, and so does the sign in a full column."""
    if "." in text:
        text = re.sub(r"[,;]|(?<=\d)(?=[-+]\d*\.)", " ", text)
    return text.split()


def numbers(text: str | None, name: str) -> Array:
    return np.array([number(word, name) for word in words(text or "")])
