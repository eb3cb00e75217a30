"""The one table of units (CODATA 2018). Everything inside the code is in hartree and bohr."""

import math

HARTREE_EV = 27.211386245988
BOHR_A = 0.529177210903
KELVIN_HARTREE = 3.166811563e-6
LIGHT_SPEED = 137.035999084
ATOMIC_TIME_NS = 2.4188843265857e-8
FORCE_EV_A = HARTREE_EV / BOHR_A
HC_EV_NM = 0.2 * math.pi * LIGHT_SPEED * HARTREE_EV * BOHR_A
"""A photon's energy in eV, times its wavelength in nm."""
HARTREE_CM = 1e7 * HARTREE_EV / HC_EV_NM
"""A hartree as a wavenumber."""
AMU = 1822.888486209
"""The atomic mass unit, in electron masses."""
MICROAMPERE_EV = 1e6 * 1.602176634e-19 / 6.582119569e-16
"""The current of one elementary charge that swings at 1 eV, e × (1 eV / ħ), in µA."""
