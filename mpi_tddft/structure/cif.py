"""CIF files of crystals. gemmi reads their syntax, and knows the space groups."""

import re
from collections.abc import Sequence

import gemmi
import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.structure.crystal import Crystal, Site, cell_vectors, matrices, operation
from mpi_tddft.structure.record import Record, numbers

CIF_START = re.compile(r"^\s*_cell[_.]length_a\s", re.IGNORECASE | re.MULTILINE)
_CELL = [f"cell_length_{x}" for x in "abc"] + [f"cell_angle_{x}" for x in ("alpha", "beta", "gamma")]
_MASK = re.compile(r"platon_squeeze_void|smtbx_masks_void")
_NEEDED = re.compile(
    rf"(?<!\S)_(?:atom_site[_.](?!aniso)|cell[_.][la]|symmetry|space_group|chemical_formula.moiety|{_MASK.pattern})",
    re.IGNORECASE,
)
_ITEM = re.compile(r"(?im)^[ \t]*(?:loop_(?:\s+(?:#.*|_\S+))+|_\S+).*(?:\n(?![ \t]*(?:_|loop_|data_)).*)*")
"""A tag with its value, or a loop with its rows."""
_UNQUOTED = re.compile(r"""(?m)^([ \t]*_\S+[ \t]+)([^\s'"#_][^\s'#]*(?:[ \t]+[^\s'#_][^\s'#]*)+)$""")
"""A value of several words that lacks its quotes."""

Items = dict[str, list[str]]
"""The values of each tag of a block. A tag is in lower case, with `_` for `.`, and an unknown value is empty."""


def parse_cif(text: str, source: str) -> tuple[Record, int]:
    """Every block that has atoms. Others hold the authors, the reflections or a powder pattern."""
    blocks = [(block.name, _items(block)) for block in _document(text, source)]
    with_atoms = [(name, items) for name, items in blocks if _first(items, "atom_site_fract_x", "atom_site_cartn_x")]
    if not with_atoms:
        raise InputError(
            f"cannot read a structure from {source}: it lists no atoms under _atom_site_fract_x. "
            "Give the CIF of the structure, and not that of the reflections"
        )
    return Record.of_crystals([_crystal(name, items, source) for name, items in with_atoms]), 1


def _document(text: str, source: str) -> gemmi.cif.Document:
    """Only the needed items reach the parser, so a slip in any other does no harm. Lines keep their numbers."""

    def on_one_line(field: re.Match[str]) -> str:
        words = re.sub(r"[^!#-~]+", " ", field[1][:1000])
        return f'"{words}" ' + "\n" * field[0].count("\n")

    def if_needed(item: re.Match[str]) -> str:
        return item[0] if _NEEDED.search(item[0]) else "\n" * item[0].count("\n")

    text = text.translate(str.maketrans("−‘’“”", "-''\"\"")).encode("ascii", "replace").decode()
    text = re.sub(r"(?ms)^;(.*?)^;", on_one_line, text)
    start = re.search(r"(?im)^[ \t]*data_", text)  # a note may stand above it
    text = "\n" * text.count("\n", 0, start.start()) + text[start.start() :] if start else "data_x\t" + text
    text = _ITEM.sub(if_needed, text)
    text = _UNQUOTED.sub(r"\1'\2'", text)
    try:
        return gemmi.cif.read_string(text + "\n", check_level=0)
    except (RuntimeError, ValueError) as error:
        cause = re.sub(r"^(?:string|data):(\d+)\S*", r"line \1:", str(error))
        raise InputError(
            f"cannot read a structure from {source}, which breaks the rules of CIF ({cause[:200]}). "
            "Check that it is whole, and that each row of a loop has all its values"
        ) from None


def _items(block: gemmi.cif.Block) -> Items:
    items = {}
    for item in block:
        tags = item.loop.tags if item.loop else [item.pair[0]] if isinstance(item.pair, Sequence) else []
        for tag in tags:
            name = tag[1:].lower().replace(".", "_")
            items[name] = [gemmi.cif.as_string(value).strip() for value in block.find_values(tag)]
    return items


def _first(items: Items, *tags: str) -> str:
    return next((value for tag in tags for value in items.get(tag, []) if value), "")


def _numbers(words: list[str], place: str) -> list[float]:
    """Without the uncertainty, as in `0.72(2)`."""
    return numbers([re.sub(r"\(\d*\)$", "", word) for word in words], place)


def _crystal(name: str, items: Items, source: str) -> Crystal:
    stated = [_first(items, tag) or ("90" if "angle" in tag else "") for tag in _CELL]
    if not any(stated[:3]) and "atom_site_fract_x" not in items:
        cell_xx, parameters = np.eye(3), []  # a cube of 1 Å stands for no cell
    else:
        parameters = _numbers([word for word in stated if word], f"the cell of {source}")
        cell_xx = cell_vectors(parameters, source)
    sites = _sites(items, cell_xx, source)
    if not sites:
        raise InputError(f"{source} holds no atoms. Check the file")
    operations_oxx = matrices(_operations(items, parameters, source) if parameters else [])
    masked = any(map(_MASK.match, items))
    return Crystal(name, cell_xx, operations_oxx, sites, _first(items, "chemical_formula_moiety"), masked)


def _operations(items: Items, parameters: list[float], source: str) -> list[gemmi.Op]:
    """The listed ones, or else those of the space group's Hall symbol, name or number."""
    for tag in ("space_group_symop_operation_xyz", "symmetry_equiv_pos_as_xyz"):
        if any(items.get(tag, [])):
            return [operation(triplet, source) for triplet in items[tag]]
    hall = _first(items, "space_group_name_hall", "symmetry_space_group_name_hall")
    name = _first(items, "space_group_name_h-m_alt", "symmetry_space_group_name_h-m", "space_group_name_h-m_ref")
    name = name or _first(items, "space_group_it_number", "symmetry_int_tables_number") or "P 1"
    try:
        if hall:
            return list(gemmi.symops_from_hall(hall))
        # The angles tell the two settings of a rhombohedral group apart.
        group = gemmi.find_spacegroup_by_name(re.sub(r"[()_]|\{.*", "", name), parameters[3], parameters[5])
        return list(group.operations())
    except (RuntimeError, ValueError, AttributeError):
        raise InputError(
            f"the space group {(hall or name)[:40]!r} of {source} is unknown. "
            "List its operations under _space_group_symop_operation_xyz"
        ) from None


def _sites(items: Items, cell_xx: Array, source: str) -> list[Site]:
    kind = "fract" if "atom_site_fract_x" in items else "cartn"
    to_fractions_xx = np.eye(3) if kind == "fract" else np.linalg.inv(cell_xx)
    count = len(items[f"atom_site_{kind}_x"])
    columns = {tag.removeprefix("atom_site_"): values for tag, values in items.items() if len(values) == count}
    sites = []
    for index in range(count):
        row = {tag: values[index] for tag, values in columns.items()}
        label = row.get("label") or row.get("type_symbol", "")
        place = f"site {index + 1} ({label[:20]}) of {source}"
        words = [word for x in "xyz" if (word := row.get(f"{kind}_{x}"))]
        if row.get("calc_flag", "").lower() == "dum" or re.fullmatch(r"Q\d*|Cg\d*", row.get("type_symbol") or label):
            continue  # a centroid, or a peak of the difference map
        if not words and re.match(r"H(?![a-z])", row.get("type_symbol") or label):
            continue  # it was not located
        if len(words) < 3:
            raise InputError(f"{place} lacks a coordinate. Give three, or remove it")
        group = row.get("disorder_group") or row.get("label_alt_id", "")
        group = "" if group == "0" else group
        if row.get("occupancy"):
            (occupancy,) = _numbers([row["occupancy"]], place)
        else:  # the Cambridge database marks the minor sites by `?`
            occupancy = 0.0 if label.endswith("?") else 0.5 if group else 1.0
        fractions_x = tuple(_numbers(words, place) @ to_fractions_xx)
        symbol = row.get("type_symbol", "")
        sites.append(Site(label, symbol, fractions_x, occupancy, group, row.get("disorder_assembly", "")))
    return sites
