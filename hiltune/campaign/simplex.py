"""The published method: Broida's steps, a Ziegler–Nichols start, then a simplex search."""

from dataclasses import asdict, replace

from hiltune.analysis.rules import ziegler_nichols
from hiltune.campaign.identification import identify
from hiltune.campaign.session import Campaign
from hiltune.campaign.settling import STILL
from hiltune.campaign.trials import Trials
from hiltune.search.methods import default_steps, replay
from hiltune.settings import Settings, Space


def tune_simplex(campaign: Campaign, space: Space) -> str:
    """Returns why the search ended. Its state is the stored runs, so it can be resumed."""
    rig, search = campaign.rig, campaign.rig.search
    model = identify(campaign, space)
    start = space.snap(replace(ziegler_nichols(model, rig.span), **search.start.given()))
    steps = replace(default_steps(start, model.dead_time), **search.steps.given())
    campaign.note(start=start.as_dict(), steps=steps.as_dict())

    trials = Trials(campaign, model, space, steadiness=STILL)
    trials.baseline()
    while True:
        scored = trials.scored
        if finished := [run for run in scored if run["status"] == "scored"]:
            trials.recommend(min(finished, key=lambda run: (run["fr"], run["overshoot"])))
        runs = [(Settings(**run["settings"]), run["fr"]) for run in scored if run["number"]]
        progress = replay(search.method, space, start, steps, runs)
        campaign.note(statistics=[asdict(each) for each in progress.statistics])
        if len(runs) >= search.max_runs:
            return f"The budget of {search.max_runs} run{'s' * (search.max_runs > 1)} is spent."
        if not progress.next:
            return f"The search ended: {progress.reason}."
        trials.run(progress.next[0])
