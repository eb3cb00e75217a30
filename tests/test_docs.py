"""The manual against the program, in both directions."""

import argparse
import inspect
import json
import re
import tomllib

import h5py
import pytest
from jobs import ROOT

import mpi_tddft
from mpi_tddft import cli
from mpi_tddft.commands.plot import FORMATS, KINDS
from mpi_tddft.settings.analysis import PARTIALS
from mpi_tddft.settings.reading import TABLES

PAGES = sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")])
PLACEHOLDERS = {"E": r"[\d.]+", "d": "[xyz]", "l": "[spdf]", "X": "[A-Z][a-z]?", "n": r"\d+", "name": ".+", "…": ".+"}
JOB = """
structure = { file = "h2.xyz", ghosts = true, relax = true, max_force_eV_A = 5 }
ground_state = { xc = "PZ", basis = "SZP", mesh_cutoff_Ry = 40, energy_shift_meV = 300 }
response = { directions = "z", start_eV = 10, stop_eV = 14, step_eV = 1, broadening_eV = 1 }
[analysis]
partials = PARTIALS
groups = { first = [1] }
densities_eV = [12]
hot_carriers_eV = [12]
orbitals = ["HOMO"]
cube_spacing_A = 0.5
field_points_A = [[0, 0, 2]]
c6 = true
[emitter]
points_A = [[0, 0, 2]]
[states]
count = 2
triplets = true
pictures = [1, 2]
[beam]
points_A = [[0, 0, 0], [2, 0, 0]]
"""


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def sections(page):
    """The text under each heading, up to the next."""
    parts = re.split(r"^#+ (.*)\n", text_of(page), flags=re.MULTILINE)
    return {title.strip("`"): body for title, body in zip(parts[1::2], parts[2::2], strict=True)}


def rows(body):
    """The cells of the table rows that start with code."""
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in body.splitlines() if line.startswith("| `")]


def code(text):
    return re.findall(r"`([^`]+)`", text)


def pattern(name):
    stages = "|".join(code(text_of("output.md").split("The stages are")[1].split(".")[0]))
    forms = PLACEHOLDERS | {"stage": f"({stages})"}
    return re.sub(r"<(.+?)>", lambda match: forms[match[1]], re.escape(name))


def assert_described(found, heading):
    """The first column under a heading of output.md names all that was found, and nothing else."""
    names = [name for row in rows(sections("output.md")[heading]) for name in code(row[0])]
    matches = {(name, one) for name in names for one in found if re.fullmatch(pattern(name), one)}
    assert set(found) - {one for _, one in matches} == set(), "written, but not in the manual"
    assert set(names) - {name for name, _ in matches} == set(), "in the manual, but not written"


def commands():
    return next(a.choices for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))


def test_the_input_page_has_every_table_and_command():
    titles = re.findall(r"^### `(.*)`", text_of("input.md"), flags=re.MULTILINE)
    assert sorted(titles) == sorted([*(f"[{name}]" for name in mpi_tddft.Job.model_fields), *commands()])


@pytest.mark.parametrize("table", TABLES)
def test_keys_and_defaults(table):
    listed = {
        key.strip("`"): None if default == "–" else tomllib.loads(f"value = {default.strip('`')}")["value"]
        for key, default, _ in rows(sections("input.md")[f"[{table}]"])
    }
    assert listed == TABLES[table]().model_dump(mode="json")


@pytest.mark.parametrize("name", commands())
def test_arguments_and_their_defaults(name):
    common = code(sections("input.md")["Commands"])
    actions = [action for action in commands()[name]._actions if not set(action.option_strings) & set(common)]
    listed = rows(sections("input.md")[name])
    assert len(listed) == len(actions)
    for (usage, default, meaning), action in zip(listed, actions, strict=True):
        word = code(usage)[0].split()[0]
        assert word == (action.option_strings or [action.metavar or action.dest.upper()])[-1]
        assert ("..." in usage) == (action.nargs in ("+", "*"))
        if action.default not in (None, []) and action.default is not False:
            assert code(default) == [str(action.default)]
        if choices := action.choices or {"--kind": KINDS, "--format": FORMATS}.get(word):
            assert code(meaning) == list(choices)


def test_the_python_page_has_every_public_name():
    listed = [name.split("(")[0] for row in rows(sections("python.md")["Python interface"]) for name in code(row[0])]
    classes = [name for row in rows(sections("python.md")["Data"]) if (name := code(row[0])[0]).isidentifier()]
    assert sorted(listed + classes) == sorted(mpi_tddft.__all__)


def test_the_python_page_has_the_true_signatures():
    calls = [call for row in rows(sections("python.md")["Python interface"]) for call in code(row[0]) if "(" in call]
    assert calls
    for call in calls:
        name, _, arguments = call.removesuffix(")").partition("(")
        true = inspect.signature(getattr(mpi_tddft, name)).parameters.values()
        stated = inspect.signature(eval(f"lambda {arguments}: None")).parameters.values()
        assert [one.replace(annotation=one.empty) for one in true] == list(stated)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Small runs of H2 that together write every output."""
    home = tmp_path_factory.mktemp("manual")
    (home / "h2.xyz").write_text("2\n\nH 0 0 -0.38\nH 0 0 0.38\n")
    (home / "full.toml").write_text(JOB.replace("PARTIALS", json.dumps(PARTIALS)))
    (home / "grid.toml").write_text(
        'ground_state.saved = "full"\n'
        "analysis = { densities_eV = [0], slice_only = true, cube_spacing_A = 0.5 }\n"
        'response = { representation = "grid", grid_spacing_A = 0.3, solver = "gmres", stop_eV = 0, '
        "circular_dichroism = true }"
    )
    (home / "small.toml").write_text(JOB.partition("[analysis]")[0].replace("ghosts = true, relax = true, ", ""))
    raman, frames = home / "raman", home / "frames"
    full, grid, stopped, mie = (home / name for name in ("full", "grid", "stopped", "mie"))
    for status, *arguments in (
        (0, "run", home / "full.toml", "--output", full),
        (0, "analyze", full, "--transitions", 12),
        (0, "plot", full),
        (0, "run", home / "grid.toml", "--output", grid),
        (0, "plot", grid, "--kind", "dichroism"),
        (1, "run", home / "full.toml", "--output", stopped, "--set", "ground_state.max_iterations=1"),
        (0, "run", home / "small.toml", "--output", raman, "--set", "raman.laser_eV=2.33"),
        (0, "run", home / "small.toml", "--output", frames, "--set", "structure.frames=:"),
        (0, "mie", 10, "--output", mie),
    ):
        assert cli.main(list(map(str, arguments))) == status
    return full, grid, stopped, mie, raman, frames


def written(folders, name):
    """The files that a name of the manual stands for, each with its path inside its folder."""
    paths = {path: str(path.relative_to(folder)) for folder in folders for path in folder.rglob("*") if path.is_file()}
    return {path: inside for path, inside in paths.items() if re.fullmatch(pattern(name), inside)}


def test_the_public_fields_exist(folders):
    result = mpi_tddft.load(folders[0])
    examples = {"Result": result, "Spectrum": result.spectrum, "GroundState": mpi_tddft.load_ground_state(folders[0])}
    examples |= {
        "result.structure": result.structure,
        "result.maps[n]": result.maps[0],
        "result.fields[n]": result.fields[0],
        "result.levels": result.levels,
        "result.dichroism": mpi_tddft.load(folders[1]).dichroism,
        "result.loss": result.loss,
        "result.near_field": result.near_field,
        "result.emitter": result.emitter,
        "result.c6": result.c6,
        "result.raman": mpi_tddft.load(folders[0].parent / "raman").raman,
        "result.frames": mpi_tddft.load(folders[0].parent / "frames").frames,
        "result.states": result.states,
        "result.state_pictures[n]": result.state_pictures[0],
        "result.orbitals[n]": result.orbitals[0],
        "result.hot_carriers[n]": result.hot_carriers[0],
    }
    listed = {code(name)[0]: code(fields) for name, fields in rows(sections("python.md")["Data"]) if name != "`Job`"}
    assert listed.keys() == examples.keys()
    for name, fields in listed.items():
        assert [field for field in fields if not hasattr(examples[name], field)] == []


def test_files(folders):
    assert_described(written(folders, "<…>").values(), "Files")


def test_columns(folders):
    described = set()
    for heading in (title for title in sections("output.md") if title.endswith(".csv")):
        paths = written(folders, heading)
        assert_described({name for path in paths for name in path.read_text().split("\n")[0].split(",")}, heading)
        described |= set(paths)
    assert described == set(written(folders, "<…>.csv"))


def test_summary_keys(folders):
    found = set()
    for path in written(folders, "summary.json"):
        for key, value in json.loads(path.read_text()).items():
            found |= {f"{key}.{inner}" for inner in value} if isinstance(value, dict) else {key}
    assert_described(found, "summary.json")
    stages = {key.removeprefix("seconds.") for key in found if key.startswith("seconds.")}
    assert stages == set(pattern("<stage>").strip("()").split("|"))


def contents(node):
    name = node.name.lstrip("/")
    yield from (f"{name}@{key}" for key in node.attrs if key not in ("kind", "format_version", "unit", "record"))
    if isinstance(node, h5py.Dataset):
        yield name
    else:
        for child in node.values():
            yield from contents(child)


def test_hdf5_layouts_and_versions(folders):
    described = set()
    for name, kind, version in rows(sections("output.md")["HDF5"]):
        name, found = name.strip("`"), set()
        for path in set(written(folders, name)) - described:
            with h5py.File(path) as file:
                assert (file.attrs["kind"], file.attrs["format_version"]) == (kind.strip("`"), int(version))
                found |= set(contents(file))
            described.add(path)
        if not name.endswith(".result.h5"):  # those hold a part of what `result.h5` may
            assert_described(found, "Checkpoints" if name.startswith("checkpoint") else name)
    assert described == set(written(folders, "<…>.h5"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M) if anchor and target.exists() else []
        anchors = ["", *(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)]
        if not target.exists() or anchor not in anchors:
            broken.append(link)
    assert broken == []
