"""The cost model: its counts against a real run's, its choice of layout, and memory limits."""

import re
from dataclasses import replace

import pytest
from siesta_files import make_run, write_run

from mpi_tddft.errors import InputError
from mpi_tddft.job import pipeline
from mpi_tddft.job.planning import make_plan
from mpi_tddft.job.results import load
from mpi_tddft.plan.choice import Nodes, best_plan, shortage
from mpi_tddft.plan.ground_costs import refuse_overflow
from mpi_tddft.plan.memory import Limit, cgroup_limits, node_memory, slurm_limits
from mpi_tddft.plan.rates import TABLE_BYTES, VARIABLE, load_rates
from mpi_tddft.plan.text import describe_plan
from mpi_tddft.settings.reading import load_job

AMPLE = Limit(1e9, "a test")


@pytest.fixture(scope="module")
def large():
    return make_plan(load_job("S5L5")).sizes


def planned(sizes, ranks, *overrides, nodes=None):
    return best_plan(load_job("S5L5", overrides), sizes, ranks, 1, nodes or Nodes(1, AMPLE))


def test_ranks_share_memory_and_time(large):
    one, four = planned(large, 1), planned(large, 4)
    assert four.layout.groups == 1
    fixed_mb = load_rates().base_mb + TABLE_BYTES / 2**20
    assert 0.25 < (four.memory_mb - fixed_mb) / (one.memory_mb - fixed_mb) < 0.5
    assert one.seconds / 4 < four.seconds < one.seconds / 2
    assert one.stages["solve"].bytes_sent == 0 < four.stages["solve"].bytes_sent
    assert one.stages["hartree_kernel"].memory_mb * 2**20 > next(iter(large.irreps.values())).kernel.stored_bytes


def test_a_work_space_beyond_32_bits_is_refused_with_the_ranks_that_would_do(large):
    """LAPACK asks for 1 + 4 n + n² numbers, which passes 2³¹ at n = 46,339."""

    def sized(n):
        return replace(large, scf=replace(large.scf, solved=((n, 1),)))

    refuse_overflow(sized(46_000), 1)
    for ranks in (1, 2):
        with pytest.raises(InputError, match=r"46,339 orbitals .* 3 ranks would do"):
            refuse_overflow(sized(46_339), ranks)
    refuse_overflow(sized(46_339), 3)


def test_gmres_takes_as_many_groups_as_fit(large):
    free = planned(large, 8, "response.solver=gmres")
    assert free.layout.groups == 8
    tight = planned(large, 8, "response.solver=gmres", nodes=Nodes(8, Limit(0.8 * 8 * free.memory_mb, "a test")))
    assert tight.fits
    assert tight.layout.groups < 8
    assert planned(large, 8, "response.solver=gmres", "parallel.groups=2").layout.groups == 2


def test_short_memory_makes_the_directions_take_turns_before_the_job_is_refused():
    job = load_job("S4L4", ["structure.symmetry=false"])
    sizes = make_plan(job).sizes
    free = best_plan(job, sizes, 1, 1, Nodes(1, AMPLE))
    lean = best_plan(job, sizes, 1, 1, Nodes(1, Limit(0.9 * free.memory_mb, "a test")))
    assert (free.layout.turns, lean.layout.turns, lean.fits) == (1, 3, True)
    assert "3 turns" in describe_plan(job, lean, {})


def test_the_advice_names_the_fewest_nodes_that_fit(large):
    limit = Limit(0.6 * planned(large, 1).memory_mb, "a test")
    advice = shortage(load_job("S5L5"), planned(large, 1, nodes=Nodes(1, limit)))
    ranks = int(re.search(r"(\d+) rank\(s\) on \1 such node", advice)[1])
    assert planned(large, ranks, nodes=Nodes(1, limit)).fits
    assert not planned(large, ranks - 1, nodes=Nodes(1, limit)).fits


@pytest.mark.parametrize(
    ("override", "stage"),
    [
        ("structure.relax=true", "ground_state"),
        ("structure.symmetry=false", "solve"),
        ("response.solver=casida", "solve"),
        ("response.solver=gmres", "solve"),
        ("response.representation=grid", "solve"),
        ("response.product_accuracy=high", "product_basis"),
    ],
)
def test_harder_jobs_cost_more(override, stage):
    job = load_job("S3L3", [override])
    plan = make_plan(job)
    assert plan.stages[stage].seconds > 1.5 * make_plan(load_job("S3L3")).stages[stage].seconds
    assert stage in describe_plan(job, plan)


def test_atoms_with_and_without_diffuse_orbitals_are_one_element():
    job = load_job("S2L2", ["structure.ghosts=false", "ground_state.diffuse=true"])
    assert make_plan(job).sizes.scf.chemical_elements == 1


def test_the_plan_counts_what_a_run_finds(chain_results):
    result = load(chain_results)
    sizes, found = make_plan(load_job({"ground_state": {"saved": chain_results}})).sizes, result.summary["sizes"]
    assert (sum(sizes.orbitals_q), sizes.product_functions) == (found["orbitals"], found["product_functions"])


def test_a_siesta_run_needs_no_scf(tmp_path):
    plan = make_plan(load_job(write_run(tmp_path, make_run())))
    assert (plan.sizes.atoms, plan.sizes.electrons) == (3, 8)
    assert "scf_steps" not in plan.counts


def test_a_job_that_cannot_fit_writes_nothing(tmp_path):
    with pytest.raises(InputError, match=r"parallel\.memory_GB allows 0\.05 GB\. No number of ranks"):
        pipeline.run("S2L2", tmp_path / "out", overrides=["parallel.memory_GB=0.05"])
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("ranks", "on_node"), [(0, None), (10**6, None), (2, 0)])
def test_impossible_rank_counts(ranks, on_node):
    with pytest.raises(InputError, match="ranks"):
        make_plan(load_job("S2L2"), ranks, on_node)


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 2**31, "other/memory.max": 1}),
        (
            "5:cpu:/other\n4:memory:/job/step",
            {
                "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
                "memory/job/memory.limit_in_bytes": 2**31,
                "memory/other/memory.limit_in_bytes": 1,
            },
        ),
        ("4:memory:/outside/the/container", {"memory/memory.limit_in_bytes": 2**31}),
    ],
)
def test_cgroup_limits_include_the_parents(tmp_path, line, files):
    assert not list(cgroup_limits(tmp_path))
    for name, text in {"proc/self/cgroup": line, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(limit.mb for limit in cgroup_limits(tmp_path)) == 2048


def test_slurm_limits(monkeypatch):
    assert [limit.mb for limit in slurm_limits({"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "4"})] == [2000]
    assert not list(slurm_limits({"SLURM_MEM_PER_NODE": "0"}))
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    assert node_memory() == Limit(100, "the SLURM allocation")
    assert node_memory(2.0).mb == 2048


def test_another_machine_s_rates(large, tmp_path, monkeypatch):
    before, rates = planned(large, 1).stages["hartree_kernel"].seconds, load_rates()
    monkeypatch.setenv(VARIABLE, str(tmp_path / "rates.toml"))
    (tmp_path / "rates.toml").write_text(f"loop_factor = {2 * rates.loop_factor}")
    assert planned(large, 1).stages["hartree_kernel"].seconds == pytest.approx(2 * before)
    (tmp_path / "rates.toml").write_text("scf_steps = -1")
    with pytest.raises(InputError, match="scf_steps"):
        load_rates()


@pytest.mark.parametrize("count", [6, 8])
def test_few_ranks_never_split_a_subspace_into_windows(count):
    job = load_job("S2L2", ["structure.symmetry=false"])
    assert best_plan(job, make_plan(job).sizes, count, 1, Nodes(1, AMPLE)).layout.groups in (1, 3)


def test_a_file_of_rates_from_the_last_release_still_serves(tmp_path, monkeypatch):
    """Its machine takes three times as long in every loop."""
    loops = "start_s=3.99 tables_s=4.44 overlap_ns=0.168 point_ns=546 distance_ms=15.9 pair_ms=4.53 hartree_ns=62.4"
    others = "xc_ns=174 fold_ns=5.04 amplitude_ns=1.79 eigen_ns=0.4 gemm_gflops=20 base_mb=400 mpi_mb=30 latency_us=9"
    retired = (
        "scf_steps geometries vectors vectors_half_electrons vectors_without_symmetry vectors_window_power gmres_steps "
        "gemm_half_size integer_gops integer_half_size cube_us tables_mb grid_fields mixer_vectors vertex_bytes "
        "transition_bytes"
    )
    lines = [*loops.split(), *others.split(), *(f"{name}=2.0" for name in retired.split())]
    (tmp_path / "rates.toml").write_text("\n".join(lines))
    monkeypatch.setenv(VARIABLE, str(tmp_path / "rates.toml"))
    rates = load_rates()
    assert rates.loop_factor == pytest.approx(3, rel=0.002)
    assert (rates.eigen_ns, rates.gemm_gflops, rates.base_mb) == (0.4, 20, 400)
