"""What drives the electrons: light, and the potentials of a beam."""
