"""What the history knows of a rig."""

from dataclasses import dataclass, replace

from hiltune.analysis.model import Model, Trace
from hiltune.errors import HiltuneError
from hiltune.history.store import Record, Store, StoreError
from hiltune.rig.file import Rig
from hiltune.twin.model import Twin

# A fit thins its record to a fixed length, so a longer one would blur the dead time.
_MOST_DEAD_TIMES = 450


@dataclass(frozen=True)
class Known:
    twin: Twin
    campaign_id: int
    coldest: float  # of the campaign's test; below this the twin's cooling is a guess


def latest_twin(rig: Rig, store: Store) -> Known | None:
    """From the newest campaign that has a twin, or a model and samples to fit one to."""
    for campaign in store.campaigns(rig=rig.name, kind="tune"):
        test = {**rig.test.model_dump(), **(campaign.get("test") or {})}
        twin = None
        if campaign["twin"]:
            twin = Twin.from_dict(campaign["twin"]["best"])
        elif campaign["model"]:
            twin = _fitted(store, campaign, test["start"] + test["step"] / 2)
        if twin:
            cycle = rig.valve_cycle or twin.valve_cycle
            return Known(replace(twin, valve_cycle=cycle), campaign["id"], test["start"])
    return None


def _fitted(store: Store, campaign: Record, reference: float) -> Twin | None:
    """A simplex campaign's model holds near its test only, but its samples can say more."""
    from hiltune.twin.estimate import estimate

    model = Model.from_dict(campaign["model"])
    traces, length = [], 0.0
    for run in store.runs(campaign["id"]):
        # A void run may hold a fault, which is no part of the rig.
        if run["status"] not in ("void", "running") and length < _MOST_DEAD_TIMES * model.dead_time:
            traces.append(store.trace(run["id"]))
            length += run["ended"] - run["started"]
    ambient = campaign.get("ambient")
    earlier = Twin.from_model(model, reference if ambient is None else ambient)
    try:
        cooling = model.cold is not None
        return estimate([Trace.join(traces)], reference, cooling=cooling, earlier=earlier).best
    except StoreError:
        raise
    except HiltuneError:
        return None  # its samples have been deleted
