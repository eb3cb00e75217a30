"""The Raman spectrum of water by ASE's static workflow: `.venv/bin/python cluster_inputs/raman_water.py`.

Finished displacements are kept in results/raman_water, so a second run resumes. Delete the folder after any change.
"""

from ase.build import molecule
from ase.optimize import BFGS
from ase.vibrations.placzek import PlaczekStatic
from ase.vibrations.raman import StaticRamanCalculator

import mpi_tddft

FOLDER = "results/raman_water"

atoms = molecule("H2O")
# Quick settings. Activities depend strongly on the basis: converge them with basis, energy_shift_meV and ghosts.
atoms.calc = mpi_tddft.Calculator(xc="PZ")
BFGS(atoms, logfile=None).run(fmax=0.01)

StaticRamanCalculator(atoms, mpi_tddft.Polarizability, name=FOLDER).run()

raman = PlaczekStatic(atoms, name=FOLDER)
raman.read(method="frederiksen")  # the forces must add up to zero, which takes out the pull of the grid
activities = raman.get_absolute_intensities()
print("1/cm   Å⁴/amu")
for frequency, activity in zip(raman.vibrations.get_frequencies()[-3:], activities[-3:], strict=True):
    print(f"{frequency.real:4.0f} {activity:8.2f}")
