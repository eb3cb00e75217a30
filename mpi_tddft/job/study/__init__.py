"""Studies: a list of jobs, with one table and the figures made from them."""

from mpi_tddft.job.study.runner import command

__all__ = ["command"]
