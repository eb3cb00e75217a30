from dataclasses import replace

import numpy as np
import pytest
from synthetic import gaussian_dipole, icosahedron, oscillator_result

from mpi_tddft.commands.plot import plot_results
from mpi_tddft.errors import InputError
from mpi_tddft.job.results import write_result
from mpi_tddft.observables.density_pictures import isosurface_figure, slice_figure

ODD = "_$\\x$"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, result = tmp_path_factory.mktemp("runs"), oscillator_result()
    write_result(result, folder / "good")
    partials = {f"group_{ODD}": result.spectrum.mean_alpha_w}
    write_result(replace(result, summary={"converged": False}, partials=partials, maps=(), fields=()), folder / ODD)
    return folder


@pytest.mark.parametrize(
    ("kind", "format", "name", "start"),
    [
        ("partials", "png", "partials.png", b"\x89PNG"),
        ("transitions", "PDF", "transitions_3.4eV.pdf", b"%PDF"),
        ("density", "svg", "density_3.4eV_x.svg", b"<?xml"),
    ],
)
def test_kinds_and_formats(runs, kind, format, name, start):
    assert plot_results([runs / "good"], kind, format) == [runs / "good" / name]
    assert (runs / "good" / name).read_bytes().startswith(start)


def test_labels_stay_text_and_unconverged_runs_are_marked(runs, tmp_path):
    plot_results([runs / "good", runs / ODD], output=tmp_path / "both.svg")
    assert f">{ODD} (not converged)<" in (tmp_path / "both.svg").read_text()
    paths = plot_results([runs / ODD], "all", "svg", tmp_path)
    assert [path.name for path in paths] == ["spectrum.svg", "partials.svg"]
    assert all("NOT CONVERGED" in path.read_text() and f">{ODD}<" in path.read_text() for path in paths)


def test_what_cannot_be_plotted(runs, tmp_path):
    with pytest.raises(InputError, match="densities_eV"):
        plot_results([runs / ODD], "density")
    with pytest.raises(InputError, match="png, svg, pdf"):
        plot_results([runs / ODD], output=tmp_path / "a.gif")
    with pytest.raises(InputError, match="2 pictures"):
        plot_results([runs / ODD], "all", output=tmp_path / "a.png")


@pytest.mark.slow
def test_positive_charge_is_drawn_where_the_field_points():
    along_x = gaussian_dipole(3.4, 100 - 100j, spacing=1.0)
    induced = replace(
        along_x,
        direction="z",
        origin_x=along_x.origin_x[::-1],
        density_ggg=along_x.density_ggg.T,
        enhancement_ggg=along_x.enhancement_ggg.T,
    )
    cuts = [axes.images[0].get_array() for axes in slice_figure(induced, icosahedron(2)).axes[:2]]
    views = [axes.images[0].get_array() @ [1, 0, -1] for axes in isosurface_figure(induced, icosahedron(2)).axes]
    for pictures in (cuts, views):
        for redness, sign in zip(pictures, (1, -1), strict=True):
            left, right = np.array_split(sign * redness, 2, axis=1)
            assert left.sum() < 0 < right.sum()
