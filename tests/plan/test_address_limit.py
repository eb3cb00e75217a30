"""`ulimit -v` limits each rank, where the other limits hold for a node."""

import resource
import sys

import psutil
import pytest
from jobs import execute

from mpi_tddft.plan.memory import Limit, node_memory


def test_the_limit_of_a_rank_binds_until_the_node_is_full():
    limit = Limit(1000, "the node", rank_mb=300)
    assert [limit.for_ranks(ranks).mb for ranks in (1, 3, 4)] == [300, 900, 1000]
    assert "ulimit -v" in limit.for_ranks(3).origin
    assert limit.for_ranks(4).origin == "the node"


def test_the_users_figure_overrides_it(monkeypatch):
    allowed = psutil.Process().memory_info().vms
    monkeypatch.setattr(resource, "getrlimit", lambda _: (allowed, allowed))
    assert "ulimit -v" in node_memory().for_ranks(1).origin
    assert node_memory(memory_GB=100).for_ranks(1).mb == 100 * 1024


@pytest.mark.slow
def test_a_process_can_fill_what_it_is_promised_and_little_more():
    script = """
import numpy as np, psutil
from mpi_tddft.plan.memory import node_memory
free_mb = node_memory().for_ranks(1).mb - psutil.Process().memory_info().rss / 2**20
for mb in (free_mb, free_mb + 100):
    try:
        print(np.empty(int(mb * 2**20), np.uint8).size > 0)
    except MemoryError:
        print(False)
"""
    done = execute(["sh", "-c", 'ulimit -v 1500000 && exec "$@"', "sh", sys.executable, "-c", script])
    assert done.stdout.split() == ["True", "False"], done.stderr


@pytest.mark.slow
def test_the_plan_holds_each_rank_to_it():
    plan = [sys.executable, "-m", "mpi_tddft", "plan", "S4L4", "--ranks", "2"]
    done = execute(["sh", "-c", 'ulimit -v 750000 && exec "$@"', "sh", *plan])
    assert "does not fit" in done.stdout and "ulimit -v" in done.stdout, done.stdout + done.stderr
