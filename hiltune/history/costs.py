"""Adds the running cost, which is worked out from what is stored, to a campaign's runs."""

from dataclasses import asdict

from hiltune.history.store import Record


def with_costs(campaign: Record) -> Record:
    """A copy in which each run has `cost`: None for one that never held its temperature."""
    from hiltune.twin.cost import run_costs

    costs = {run_id: asdict(cost) for run_id, cost in run_costs(campaign).items()}
    runs = [run | {"cost": costs.get(run["id"])} for run in campaign["runs"]]
    best = next((run for run in runs if run["id"] == campaign["best_run_id"]), None)
    return campaign | {"runs": runs, "best": best}
