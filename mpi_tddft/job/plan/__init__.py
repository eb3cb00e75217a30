"""The cost of a job before it runs: memory from the arrays that it allocates, and time from its work over rates."""

from mpi_tddft.job.plan.choice import Plan, make_plan, plan_run
from mpi_tddft.job.plan.text import describe_plan

__all__ = ["Plan", "describe_plan", "make_plan", "plan_run"]
