"""Exchange-correlation functionals, their derivatives and their tables."""
