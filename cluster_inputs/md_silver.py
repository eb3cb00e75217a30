"""25 ps of Ag13 at 300 K, for a mean over its frames: `.venv/bin/python cluster_inputs/md_silver.py` writes md.traj."""

import numpy as np
from ase import units
from ase.calculators.emt import EMT
from ase.cluster import Icosahedron
from ase.io import Trajectory
from ase.md.langevin import Langevin

rng = np.random.default_rng(1)
atoms = Icosahedron("Ag", 2)
atoms.calc = EMT()
dynamics = Langevin(atoms, 5 * units.fs, temperature_K=300, friction=0.002 / units.fs, fixcm=False, rng=rng)
with Trajectory("md.traj", "w", atoms) as trajectory:
    dynamics.attach(trajectory.write, interval=10)
    dynamics.run(5000)
