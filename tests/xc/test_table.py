"""The table of a GGA against libxc itself."""

import numpy as np
import pytest

from mpi_tddft.xc.derivatives import first_derivatives
from mpi_tddft.xc.functionals import functional
from mpi_tddft.xc.table import table_of


@pytest.mark.parametrize("name", ["WC", "PBE", "PBEsol"])
def test_energy_and_potential_from_the_core_to_the_vacuum(name):
    random = np.random.default_rng(0)
    density_g = 10 ** random.uniform(-8, 2, 20_000)
    gradient_xg = random.normal(size=(3, len(density_g))) * density_g * 10 ** random.uniform(-3, 0.7, len(density_g))
    density_uxg = np.array([[density_g, *gradient_xg]])
    (energy_g, slopes_uxg), (exact_g, exact_uxg) = (
        evaluate(density_uxg)
        for evaluate in (table_of(functional(name)), lambda n: first_derivatives(functional(name), n))
    )
    errors = [
        np.abs((energy_g - exact_g) / density_g ** (4 / 3)).max(),
        np.abs((slopes_uxg - exact_uxg)[0, 0] / density_g ** (1 / 3)).max(),
        np.abs(slopes_uxg - exact_uxg)[0, 1:].max(),
    ]
    print(f"\n{name}: {errors}")
    assert np.all(errors < np.array([5e-7, 4e-5, 3e-6]))


def test_a_functional_with_a_kink_is_left_to_libxc():
    """The correlation of Perdew and Zunger changes its formula at r_s = 1."""
    assert table_of(functional("GGA_X_B88+GGA_C_P86")) is None
