"""A plan in words."""

from collections.abc import Mapping

from mpi_tddft.plan.choice import Plan, shortage
from mpi_tddft.printing import duration, listing, table
from mpi_tddft.settings.job import Job


def describe_plan(job: Job, plan: Plan, system: Mapping[str, str] | None = None) -> str:
    """`system` holds the first rows, which say what was understood."""
    sizes, layout, nodes = plan.sizes, plan.layout, plan.nodes
    facts = {
        **(system or {}),
        "Atoms": f"{sizes.atoms}, with {sizes.ghosts} ghosts and {sizes.electrons:g} electrons",
        "Orbitals": f"{sum(sizes.orbitals_q):,} in {len(sizes.orbitals_q)} irrep(s)",
        "Pairs of centres": f"{sizes.pairs:,}, after symmetry",
    }
    if grid := sizes.scf.true if sizes.scf else sizes.fine_grid:
        facts["Grid points"] = f"{grid.points:,}, after symmetry"
    if sizes.product_functions:
        facts["Product functions"] = f"{sizes.product_functions:,}"
    if irreps := sizes.irreps.values():
        facts["Electron-hole pairs"] = f"about {max(irrep.transitions for irrep in irreps):,.0f} in an irrep"
    if sizes.searches:
        chosen = f"the lowest {job.states.count:,}" if job.states.count else f"all below {job.states.below_eV:g} eV"
        facts["Excited states"] = chosen + ", with triplets" * job.states.triplets
    if sizes.loads:
        facts["Response"] = (
            f"{sizes.loads[0].frequencies} energies, {sizes.axes} of 3 axes, "
            f"about {plan.counts['chi0_products']:,.0f} chi0 products by {job.response.solver}"
        )
    if job.structure.relax:
        facts["Relaxation"] = f"taken to need {plan.counts['scf_steps']:.0f} SCF steps in all"
    facts["Layout"] = (
        f"{layout.ranks} rank(s) in {layout.groups} group(s), {layout.threads} thread(s) each, "
        f"on {-(-layout.ranks // nodes.ranks)} node(s)"
    )
    if plan.series:
        facts["Series"] = f"{plan.series.words}, over {plan.series.groups} group(s) of ranks"
    if layout.turns > 1:
        facts["To save memory"] = f"the directions are solved in {layout.turns} turns"
    rows = [
        (name, duration(cost.seconds), f"{cost.memory_mb:,.0f}", f"{cost.bytes_sent / 2**20:,.0f}")
        for name, cost in plan.stages.items()
    ]
    sent = sum(cost.bytes_sent for cost in plan.stages.values())
    rows.append(("total", duration(plan.seconds), f"{plan.memory_mb:,.0f}", f"{sent / 2**20:,.0f}"))
    verdict = (
        f"It fits: {plan.node_mb / 1024:.3g} GB on a node, where {nodes.limit.origin} allows "
        f"{nodes.limit.mb / 1024:.3g} GB"
        if plan.fits
        else f"It does not fit: {shortage(job, plan)}"
    )

    return f"{listing(facts)}\n\n{table([('Stage (model)', 'Time', 'MB per rank', 'MB sent'), *rows])}\n\n{verdict}"
