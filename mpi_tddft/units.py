"""The one table of units (CODATA 2018). Everything inside the code is in hartree and bohr."""

HARTREE_EV = 27.211386245988
BOHR_A = 0.529177210903
KELVIN_HARTREE = 3.166811563e-6
LIGHT_SPEED = 137.035999084
