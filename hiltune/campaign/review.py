"""What FR does not see: nearness to instability, and the answer to a load."""

from hiltune.analysis.model import Model
from hiltune.campaign.session import Campaign
from hiltune.history.store import Record
from hiltune.rig.file import Rig
from hiltune.settings import Settings


def review(campaign: Campaign) -> None:
    """Adds the warnings and the load response to a campaign whose search has ended."""
    stored, rig = campaign.stored(), campaign.rig
    if not stored["best"]:
        campaign.warn(
            "Every run was cut short, so there is nothing to recommend. Give search.start wider "
            "bands and a longer ti, or widen the limits."
        )
        return
    for warning in cautions(stored):
        campaign.warn(warning)
    if "load" not in stored:
        campaign.note(load=campaign.bench.meanwhile(lambda: _load(stored, rig)))


def cautions(campaign: Record) -> list[str]:
    """What a person should know before applying a campaign's recommendation."""
    best, most = campaign["best"], campaign["procedure"]["search"]["max_sensitivity"]
    found = []
    cure = "Widen the bands"
    cure += "." if campaign["method"] == "guided" else ", or use --method guided, which limits Ms."
    if best["ms"] is None:
        found.append(f"By the model, the recommended settings are unstable in one zone. {cure}")
    elif round(best["ms"], 2) > most:
        found.append(
            f"The recommended settings have a peak sensitivity Ms of {best['ms']:.2f}, above "
            f"{most:g}: a change in the rig could make them oscillate. {cure}"
        )
    if not best["settled"]:
        found.append(
            "The recommended run did not settle within test.max_duration. Allow more runs, or "
            "raise test.max_duration or test.band."
        )
    return found


def _load(stored: Record, rig: Rig) -> Record:
    from hiltune.twin.model import Twin
    from hiltune.twin.predict import load_response

    model = Model.from_dict(stored["model"])
    if model.cold:
        warm = stored["identification"]["cold"]["warm_gain"]
        model = model.with_cold_gain_at_least(warm)
    twin = Twin.from_model(model, stored["ambient"])
    load = load_response(twin, Settings(**stored["best"]["settings"]), rig.step_test, rig.span)
    return {"peak": load.peak, "recovery_time": load.recovery_time}
