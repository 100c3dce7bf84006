"""What the history knows of a rig."""

from dataclasses import dataclass

from hiltune.analysis.model import Model
from hiltune.campaign.earlier import tunings
from hiltune.errors import HiltuneError
from hiltune.history.store import Record, Store, StoreError
from hiltune.rig.file import Rig
from hiltune.twin.model import Twin


@dataclass(frozen=True)
class Known:
    twin: Twin
    campaign_id: int
    coldest: float  # of the campaign's test; below this the twin's cooling is a guess


def latest_twin(rig: Rig, store: Store) -> Known | None:
    """From the newest campaign that has a twin, or samples enough to fit one to."""
    for campaign in tunings(rig, store):
        stored = campaign["twin"]
        twin = Twin.from_dict(stored["best"]) if stored else _fitted(rig, store, campaign)
        if twin:
            return Known(twin, campaign["id"], campaign["test"]["start"])
    return None


def _fitted(rig: Rig, store: Store, campaign: Record) -> Twin | None:
    """A simplex campaign's model holds only near its test, but its samples can say more."""
    if not campaign["model"] or not any(run["fr"] is not None for run in campaign["runs"]):
        return None
    from hiltune.campaign.guided import learn

    rough = Twin.from_model(Model.from_dict(campaign["model"]), campaign["ambient"])
    try:
        return learn(store, campaign["id"], valve_cycle=rig.valve_cycle, rough=rough).best
    except StoreError:
        raise
    except HiltuneError:
        return None  # its samples have been deleted
