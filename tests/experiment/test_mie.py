from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpi_tddft.errors import InputError
from mpi_tddft.experiment.dielectric import read_dielectric
from mpi_tddft.experiment.mie import mie_spectrum
from mpi_tddft.observables.peaks import find_peak
from mpi_tddft.units import BOHR_A


@pytest.fixture(scope="module")
def drude(tmp_path_factory):
    """`mie_spectrum` for a Drude metal."""
    path, energies = tmp_path_factory.mktemp("mie") / "drude.csv", np.linspace(1, 10, 4000)
    epsilon = 1 - 81 / (energies * (energies + 0.05j))
    np.savetxt(path, np.column_stack([energies, epsilon.real, epsilon.imag]), header="eV eps1 eps2")
    return partial(mie_spectrum, dielectric=path)


@pytest.mark.parametrize("medium", [1.0, 1.77])
def test_a_drude_sphere(drude, medium):
    peak = find_peak(drude(30, medium=medium), (1, 10))
    assert peak.energy_eV == pytest.approx(9 / np.sqrt(1 + 2 * medium), abs=1e-4)
    # At resonance ε = −2m + iε″, so that σ = 9 m^1.5 ω V / (c ε″).
    loss = (1 + 2 * medium) * 0.05 / peak.energy_eV
    assert peak.height_A2 == pytest.approx(9 * medium**1.5 * peak.energy_eV / 1973.27 * np.pi * 4500 / loss, rel=2e-4)


def test_a_drude_shell_has_the_two_hybridized_modes(drude):
    spectrum, split = drude(30, inner_diameter_A=24), np.sqrt(1 + 8 * 0.8**3) / 3
    for sign, window in ((-1, (1, 5)), (1, (6, 10))):
        assert find_peak(spectrum, window).energy_eV == pytest.approx(9 * np.sqrt((1 + sign * split) / 2), abs=1e-4)


def test_a_thin_shell_leaves_its_core(drude):
    alpha = drude(2 * BOHR_A, inner_diameter_A=2 * BOHR_A - 1e-9, core=4.0).mean_alpha_w
    np.testing.assert_allclose(alpha, 0.5, atol=1e-6)


@pytest.mark.parametrize(("source", "published"), [("Johnson-Christy", 3.47), ("babar-weaver", 3.53)])
def test_silver_resonates_where_the_paper_says(source, published):
    assert find_peak(mie_spectrum(30, dielectric=source), (1, 5)).energy_eV == pytest.approx(published, abs=0.035)


@pytest.mark.parametrize(
    "text",
    [
        "energy_eV,n,k\n2,0.5,2\n4,1.5,1",
        "energy_eV,n,k\neV,-,-\n2,0.5,2\n4,1.5,1",
        'Silver film\r\n\r\n"Energy (eV)";"k";"n"\r\n4;1;1,5\r\n;;\r\n2;2;0,5\r\n',
        "# Wavelength (nm)  eps1  eps2\n619.92099 -3.75 2 # red\n309.96050 1.25 3.d0\n",
        "λ [µm]\tRe(ε)\tIm(ε)\tnote\n0.61992099\t-3.75\t2\t\n0.3099605\t1.25\t3\tultraviolet\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "table").write_text(text, encoding="utf-16")
    table = read_dielectric(tmp_path / "table")
    np.testing.assert_allclose([table.energies_w, table.epsilon_w], [[2, 4], [-3.75 + 2j, 1.25 + 3j]], rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wl,n,k\n0.3,1,1\n0.4,1,1", "no header"),
        ("eV,n,k\n2,0,5,2\n4,1,1", "line 2: 4 values"),
        ("nm;n;k\n1,240;0.5;2\n400;1;1", "line 2, column nm"),
        ("eV,n,k\n2,1,-2\n4,1,1", "negative k"),
        ("eV,n,k\n2,1,2\n2,1,1\n3,1,1", "several rows at 2 eV"),
        ("eV,n,k\n", "two rows"),
        ("eV,n,k\n#DIV/0!,1,1\n3,1,1\n4,1,1", "line 2, column eV"),
    ],
)
def test_ambiguous_tables_are_refused(tmp_path, text, message):
    (tmp_path / "table").write_text(text)
    with pytest.raises(InputError, match=message):
        read_dielectric(tmp_path / "table")


@given(st.text('0123.,;-e "\n#', max_size=30))
def test_any_table_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "dielectric.csv"
    path.write_text("eV,n,k\n5,1,1\n6,1,1\n" + text)
    try:
        table = read_dielectric(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert table.at(np.array([5.0])) == pytest.approx(2j)


def test_bad_settings(drude):
    with pytest.raises(InputError, match="smaller inner"):
        drude(20, inner_diameter_A=30)
    with pytest.raises(InputError, match="cover 1 to 10 eV"):
        drude(20, energies_eV=[11])
