"""`python -m mpi_tddft` is the `mpi-tddft` command."""

from mpi_tddft.cli import main

raise SystemExit(main())
