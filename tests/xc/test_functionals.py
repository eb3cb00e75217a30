import numpy as np
import pytest
from pyscf.dft import libxc

from mpi_tddft.errors import InputError
from mpi_tddft.xc.functionals import BY_CODE, NAMED, functional, libxc_name

DENSITY_G = np.array([1e-4, 0.01, 0.3, 5.0])
SIGMA_G = np.array([1e-7, 4e-4, 0.2, 30.0])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("GGA_X_LB", "GGA_X_LB has no energy"),
        ("GGA_C_PBE+GGA_X_LBM", "GGA_X_LBM has no energy"),
        ("LDA_XC_TIH", "has no energy"),
        ("LDA_X_2D", "three dimensions"),
        ("LDA_X_1D_SOFT,LDA_C_PZ", "three dimensions"),
        ("GGA_X_2D_PBE", "three dimensions"),
        ("GGA_K_TFVW", "not an LDA or GGA"),
        ("GGA_XC_VV10", "not an LDA or GGA"),
        ("MGGA_X_SCAN", "not an LDA or GGA"),
        ("HYB_GGA_XC_B3LYP", "not an LDA or GGA"),
    ],
)
def test_a_functional_that_cannot_serve_is_refused_by_its_defect(name, cause):
    with pytest.raises(InputError, match=cause):
        functional(name)


def test_every_functional_that_is_accepted_can_be_evaluated():
    accepted = 0
    for name in libxc.available_libxc_functionals():
        try:
            xc = functional(name)
        except InputError:
            continue
        accepted += 1
        assert np.isfinite(xc.first(DENSITY_G, SIGMA_G)).all(), name
        assert np.isfinite(xc.second(DENSITY_G, SIGMA_G)).all(), name
    assert accepted > 200


def pbe_exchange(mu, kappa):
    """The energy per volume, from its closed form."""
    fermi_g = (3 * np.pi**2 * DENSITY_G) ** (1 / 3)
    s2_g = SIGMA_G / (2 * fermi_g * DENSITY_G) ** 2
    return -3 / (4 * np.pi) * fermi_g * DENSITY_G * (1 + kappa - kappa / (1 + mu * s2_g / kappa))


@pytest.mark.parametrize(
    ("name", "mu", "kappa", "correlation"),
    [
        ("PBEJsJrLO", 0.046 * np.pi**2 / 3, 0.804, "GGA_C_PBE_SOL"),
        ("PBEJsJrHEG", 0.046 * np.pi**2 / 3, 0.552, "GGA_C_PBE_SOL"),
        ("PBEGcGxLO", 10 / 81, 0.804, "GGA_C_PBE"),
        ("PBEGcGxHEG", 10 / 81, 0.552, "GGA_C_PBE"),
    ],
)
def test_the_variants_of_pbe_have_their_own_exchange(name, mu, kappa, correlation):
    energy_g = functional(name.lower()).first(DENSITY_G, SIGMA_G)[0]
    exchange_g = energy_g - functional(correlation).first(DENSITY_G, SIGMA_G)[0]
    assert exchange_g == pytest.approx(pbe_exchange(mu, kappa), rel=1e-13)


def test_codes_and_numbers_name_functionals():
    assert BY_CODE["pg"] == BY_CODE["wp"] == "PW91"
    assert set(BY_CODE.values()) <= set(NAMED)
    assert [libxc_name(number) for number in (1, 101, 130)] == ["LDA_X", "GGA_X_PBE", "GGA_C_PBE"]
    with pytest.raises(InputError, match="number 99999"):
        libxc_name(99999)
