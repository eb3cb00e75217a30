"""The options of `plot`, read back from the figures."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from jobs import call
from matplotlib.colors import to_hex, to_rgb
from synthetic import icosahedron, oscillator_result, oscillators

import mpi_tddft
from mpi_tddft import InputError, plot
from mpi_tddft.job.results import write_result
from mpi_tddft.observables.hot_carriers import HotCarriers
from mpi_tddft.observables.levels import Levels
from mpi_tddft.observables.loss import Loss
from mpi_tddft.plots.density_of_states import part_colours
from mpi_tddft.plots.figures import new_figure
from mpi_tddft.plots.options import Options, apply
from mpi_tddft.plots.scales import Scales

ENERGIES_N = np.linspace(-5, 5, 501)


def bell(centre):
    return np.exp(-0.5 * ((ENERGIES_N - centre) / 0.1) ** 2) / (0.1 * np.sqrt(2 * np.pi))


@pytest.fixture(scope="module")
def result():
    """With a d band from -4.2 to -3.8 eV, and a molecule that gets one carrier in a thousand."""
    found = oscillator_result()
    heights_n = np.append(np.linspace(-4.2, -3.8, 65), [-1.0, 1.2])
    d_n = 1.0 * (heights_n < -3)
    levels = Levels(heights_n, 2.0 * (heights_n < 0), np.zeros(67, int), 0.0, {"Ag_s": 1 - d_n, "Ag_d": d_n})
    shares = {"species_Ag": 0.999, "species_N": 0.001, "group_molecule": 0.001, "group_rest": 0.999}
    holes, electrons = ({name: share * bell(at) for name, share in shares.items()} for at in (-1.0, 2.4))
    carriers = HotCarriers(3.4, ENERGIES_N, bell(-1.0), bell(2.4), holes, electrons, dict.fromkeys(shares, 1), 0.0, 1.0)
    energies_w, section_w = found.spectrum.energies_w, found.spectrum.cross_section_w
    loss = Loss(energies_w, np.outer([1, 2], section_w), np.eye(3)[:2], np.eye(3)[2], 60.0, 0.4)
    return replace(found, levels=levels, hot_carriers=(carriers,), loss=loss, fields=())


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    write_result(result, folder := tmp_path_factory.mktemp("run"))
    return folder


def top_of(line):
    return line.get_xydata()[np.argmax(line.get_ydata())]


def test_a_range_fills_the_frame_with_what_lies_in_it(result):
    (axes,) = plot(result, range=(5, 8)).axes
    tallest = result.spectrum.cross_section_w[100:161].max()
    assert axes.get_xlim() == (5, 8)
    assert axes.get_ylim() == pytest.approx((0, 1.12 * tallest), rel=0.01)
    assert plot(result, axis="nm", range=(300, 3000)).axes[0].lines[0].get_xdata().max() >= 3000


@pytest.mark.parametrize(
    ("kind", "ends"), [("partials", "xlim"), ("levels", "xlim"), ("hot_carriers", "xlim"), ("loss_map", "ylim")]
)
def test_the_range_and_the_size_reach_every_kind(result, kind, ends):
    figure = plot(result, kind, range=(1, 4), size_in=(4, 5))
    assert getattr(figure.axes[0], f"get_{ends}")() == (1, 4)
    assert tuple(figure.get_size_inches()) == (4, 5)


def test_a_picture_that_knows_nothing_of_the_options_obeys_them():
    figure = new_figure(6, 3)
    axes = figure.subplots()
    axes.vlines([500, 1500, 3000], 0, [1, 2, 50])
    axes.set(xlabel="Raman shift (cm⁻¹)", ylim=(0, 55))
    assert apply(figure, Scales(range=(0, 2000), shift_eV=1), Options(size_in=(3,))) == {"range"}
    assert (*axes.get_ylim(), *figure.get_size_inches()) == pytest.approx((0, 2.24, 3, 1.5))


def test_panels_that_share_their_heights_are_zoomed_and_stacked_together():
    figure = new_figure(6, 3)
    for axes, height in zip(figure.subplots(1, 2, sharey=True), (10, 1), strict=True):
        axes.plot([1, 2, 3], np.outer([0, height, 50], [1, 1]))
        axes.set(xlabel="Photon energy (eV)", ylim=(0, 60))
    apply(figure, Scales(range=(1, 2.5)), Options(offset=0.5))
    assert [axes.lines[1].get_ydata()[0] for axes in figure.axes] == [5, 5]
    assert 15 < figure.axes[0].get_ylim()[1] < 17


def test_a_shift_moves_the_calculation_but_not_the_measurement_and_is_stated(result, tmp_path):
    spectrum = result.spectrum
    rows = np.column_stack([spectrum.energies_w + 0.5, spectrum.cross_section_w / 100])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="energy (eV),absorbance", comments="")
    (axes,) = plot(result, shift_eV=0.5, measured=tmp_path / "a.csv", axis="nm").axes
    for line in axes.lines:
        assert top_of(line) == pytest.approx([1239.84 / 3.9, spectrum.cross_section_w.max()], rel=2e-3)
    assert "shifted by +0.5 eV" in axes.get_xlabel()
    assert axes.texts[0].get_text() == "318 nm"


def test_offsets_and_labels(result):
    other = replace(result, spectrum=oscillators([(2.0, 1.0)]))
    flat, lifted = (plot([result, other], labels=["Ag$_{13}$", "b"], offset=offset).axes[0] for offset in (0, 0.5))
    rises = [one.get_ydata() - its.get_ydata() for one, its in zip(lifted.lines, flat.lines, strict=False)]
    np.testing.assert_allclose(rises, np.outer([0, 0.5 * top_of(flat.lines[0])[1]], np.ones(len(rises[0]))))
    assert [(text.get_text(), text.get_parse_math()) for text in lifted.texts] == [("Ag$_{13}$", True), ("b", True)]
    titles = [plot(result, "transitions", labels=label).axes[0].get_title() for label in ("", "T")]
    assert titles == ["", "T. Transitions at 3.4 eV (dashed)"]
    assert plot(result, labels="T").axes[0].get_title() == "T"


def test_directions_are_drawn_for_a_long_particle_or_on_request(result):
    across, along = (oscillators([(energy, 1.0)]).alpha_wxx[:, 0, 0] for energy in (3.4, 2.0))
    alpha_wxx = np.stack([across, across, along], axis=1)[:, None] * np.eye(3)
    round_one = replace(result, spectrum=replace(result.spectrum, alpha_wxx=alpha_wxx, directions="xyz"))
    ball = icosahedron(2)
    long_one = replace(round_one, structure=replace(ball, positions_cx=ball.positions_cx * [1, 1, 2]))

    def names(results, **options):
        legend = plot(results, **options).axes[0].get_legend()
        return [text.get_text() for text in legend.get_texts()] if legend else []

    assert names(round_one) == names(long_one, directions="none") == []
    assert names(long_one) == names(round_one, directions="xyz") == ["average", "along x, y", "along z"]
    assert top_of(plot([round_one, long_one], directions="z").axes[0].lines[1])[0] == pytest.approx(2.0, abs=0.01)


def test_a_style_sets_fonts_colours_and_ticks_and_leaves_no_trace(result, tmp_path):
    lines = "font.size: 6\nxtick.direction: out\naxes.prop_cycle: cycler(color=['r', 'g'])\n"
    (tmp_path / "ours").write_text(lines, encoding="utf-8-sig")
    before = dict(matplotlib.rcParams)
    (axes,) = plot([result, result], style=tmp_path / "ours").axes
    assert (axes.xaxis.label.get_size(), axes.get_legend().get_texts()[0].get_size()) == pytest.approx((6, 5), rel=0.01)
    assert [line.get_color() for line in axes.lines] == ["r", "g"]
    assert [axis.get_tick_params()["direction"] for axis in (axes.xaxis, axes.yaxis)] == ["out", "in"]
    assert dict(matplotlib.rcParams) == before
    assert to_hex(plot(result, "partials", style="dark_background").axes[0].lines[0].get_color()) == "#ffffff"


def test_at_a_columns_width_no_label_leaves_the_figure_and_the_legend_hides_nothing(result):
    figure = plot([result, result], size_in=3.4, shift_eV=-0.2, range=(2.7, 3.7), labels=["a long name", "and another"])
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert axes.get_xlabel().endswith("shifted by −0.2 eV")
    for label in (axes.xaxis.label, axes.yaxis.label):
        assert figure.bbox.count_contains(label.get_window_extent().corners()) == 4
    points = axes.transData.transform(axes.lines[0].get_xydata())
    assert axes.get_legend().get_window_extent().count_contains(points) == 0


def test_a_legend_below_the_panels_fits_a_narrow_figure():
    figure = new_figure(8, 4)
    lines = figure.subplots().plot(np.eye(6))
    figure.legend(lines, [f"the point number {n}" for n in range(6)], loc="outside lower center", ncols=6)
    apply(figure, Scales(), Options(size_in=(4, 4)))
    (legend,) = figure.legends
    assert len(legend.get_texts()) == 6 and legend.get_window_extent().width < figure.bbox.width


def test_the_map_fills_its_frame_and_parts_sp_from_d(result):
    top, _, axes, *_ = plot(result, "transitions_3.4eV").axes
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((-4.55, -0.4, 0.6, 1.8), abs=0.06)
    whole, d = (area.get_paths()[0].vertices for area in top.collections)
    assert d[d[:, 0] > -2, 1].max() < 1e-6 < whole[whole[:, 0] > -2, 1].max()
    assert d[:, 1].max() == pytest.approx(whole[:, 1].max())
    assert -4 < top.lines[0].get_xdata()[0] < -3.6
    axes = plot(result, "transitions", range=(-6, 4)).axes[2]
    assert (axes.get_xlim()[0], axes.get_ylim()[1]) == (-6, 4)


def test_the_stack_of_states_holds_them_all_in_colours_that_differ(result):
    areas = plot(result, "levels").axes[0].collections
    x, y = areas[1].get_paths()[0].vertices.T
    assert abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 == pytest.approx(2 * 65, rel=1e-3)
    colours = part_colours([f"{element}_{letter}" for element in ("Au", "S", "C", "H") for letter in "spd"])
    rgb_Px = np.array([to_rgb(colour) for colour in colours.values()])
    assert (np.linalg.norm(rgb_Px[:, None] - rgb_Px, axis=2) + np.eye(12)).min() > 0.15


def test_the_carriers_on_a_small_group_are_visible(result):
    _, group, species = plot(result, "hot_carriers").axes
    assert [text.get_text() for text in group.get_legend().get_texts()] == [
        "0.1% of the holes",
        "0.1% of the electrons",
    ]
    assert 0.5 < 0.001 * bell(0).max() / group.get_ylim()[1] < 1
    factor = top_of(species.lines[1])[1] / (0.001 * bell(0).max())
    assert factor > 100 and species.get_legend().get_texts()[1].get_text() == f"N (×{factor:.0f})"


def test_one_family_alone(result):
    assert [axes.get_title() for axes in plot(result, "partials", family="layer").axes] == ["By layer"]
    assert [axes.get_title() for axes in plot(result, "hot_carriers", family="group").axes][1:] == [
        "On the group molecule"
    ]


def test_an_unconverged_result_is_marked_in_python_too(result):
    assert plot(replace(result, summary={"converged": False})).get_suptitle() == "NOT CONVERGED"


@pytest.mark.slow
def test_the_command_takes_them_all_and_a_range_for_all_kinds_is_one_of_photons(folder, tmp_path):
    words = "--range", 5, 8, "--shift", -0.2, "--offset", 0.3, "--style", "paper", "--size", 4, "--labels", "Silver"
    assert call("plot", folder, "--output", tmp_path, "--format", "svg", *words) == 0
    spectrum, levels = ((tmp_path / f"{kind}.svg").read_text() for kind in ("spectrum", "levels"))
    assert all(text in spectrum for text in ('width="288pt"', ">Silver<", "−0.2 eV", ">7.5<"))
    assert ">−4<" in levels and "shifted" not in levels


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"range": (2, 2)}, "two different ends"),
        ({"range": (2, float("nan"))}, "finite"),
        ({"range": (3, 5), "kind": "transitions"}, "lowest occupied"),
        ({"labels": ["a", "b"]}, "one name for each"),
        ({"labels": "$\\x$"}, "mathematics"),
        ({"offset": -1}, "negative"),
        ({"offset": 1}, "several curves"),
        ({"shift_eV": -20}, "below 0 eV"),
        ({"shift_eV": 0.1, "kind": "levels"}, "photon energy"),
        ({"directions": "q"}, "x, y and z"),
        ({"directions": "z"}, "no field along z"),
        ({"size_in": 600}, "inches"),
        ({"style": "journal"}, "none of paper"),
        ({"style": {"font.sise": 8}}, "font.sise"),
        ({"family": "layer"}, "partials or hot_carriers"),
        ({"family": "site", "kind": "partials"}, "one of layer, occupied"),
        ({"kind": "all"}, "one figure"),
        ({"kind": "transitions_2eV"}, "transitions_3.4eV"),
    ],
)
def test_refusals(result, options, cause):
    with pytest.raises(InputError, match=cause):
        mpi_tddft.plot(result, **options)
