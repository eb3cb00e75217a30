"""Rank layout, distributed matrices and solvers: the only imports of MPI, PETSc and SLEPc."""
