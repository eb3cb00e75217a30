# mpi-tddft with MPI, PETSc and SLEPc, prebuilt. From the checkout:
#     conda env create -f environment.yml
#     conda activate mpi-tddft
# `./run -n` installs the same list by itself, up to `pip`. PETSc's release series is that of constraints.txt.
name: mpi-tddft
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - openmpi=5
  - mpi4py=4
  - petsc=3.26.*=real_*
  - petsc4py=3.26
  - slepc4py=3.26
  - pip
  - pip:
      - --editable .
