import numpy as np
import pytest
from pyscf.dft import libxc

from mpi_tddft.errors import InputError
from mpi_tddft.settings.values import functional_name, kernel_name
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


LACKING = {
    "hybrid functionals": "B3LYP b3lyp PBE0 revPBE0 TPSSh M06-2X BHandHLYP mPW1PW91",
    "range-separated": "CAM-B3LYP HSE06 LC-BLYP ωB97X-D lc-wpbe",
    "double hybrids": "B2PLYP",
    "meta-GGAs": "SCAN r2SCAN TPSS M06-L mBJ TB09",
    "van der Waals": "vdW-DF2 optB88-vdW rVV10 PBE-D3 PBE+D3(BJ) BLYP-D B97-D",
    "Hartree-Fock": "HF TDHF Hartree-Fock EXX 0.25*HF+0.75*PBE",
    "GW": "GW G0W0@PBE evGW BSE",
    "model potentials": "LB94 SAOP",
    "wavefunction": "MP2 EOM-CCSD",
}


@pytest.mark.parametrize("read", [functional_name, kernel_name])
@pytest.mark.parametrize("family", LACKING)
def test_a_method_that_we_lack_is_called_unsupported(read, family):
    for name in LACKING[family].split():
        with pytest.raises(ValueError, match=f"^unsupported .*: .*{family}") as error:
            read(name)
        assert "Did you mean" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("BLPY", "Did you mean BLYP"),
        ("PBE-sol", "Did you mean PBEsol"),
        ("PBEE", "Did you mean PBE"),
        ("BP86", r"Write it as GGA_X_B88\+GGA_C_P86"),
        ("PBE+U", "hubbard_eV"),
        ("RPA", "may be the response.kernel"),
    ],
)
def test_a_method_that_we_have_is_pointed_to(name, advice):
    with pytest.raises(InputError, match=advice):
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
