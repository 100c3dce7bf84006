"""Starting from an earlier campaign's twin."""

from dataclasses import asdict

from hiltune.campaign.earlier import tunings
from hiltune.campaign.guided.learning import learn
from hiltune.campaign.session import Campaign
from hiltune.errors import BadInput
from hiltune.history.store import Record, Store
from hiltune.rig.file import Rig
from hiltune.twin.changes import changes
from hiltune.twin.estimate import Estimate
from hiltune.twin.model import Twin


def earlier_campaign(rig: Rig, store: Store, *, before: int | None = None) -> Record | None:
    """The one that search.from_campaign names. "latest" gives None for a rig with no past."""
    wanted = rig.search.from_campaign
    if wanted is None:
        return None
    if not isinstance(wanted, int):
        past = tunings(rig, store)
        older = (each for each in past if before is None or each["id"] < before)
        return next((each for each in older if _knows_the_rig(each)), None)
    found = store.campaign(wanted)
    if found["id"] == before or not _knows_the_rig(found):
        raise BadInput(
            f"search.from_campaign is {wanted}, but that campaign did not get as far as a model "
            'of its rig. Name another from `hiltune history`, or write "latest".'
        )
    return found


def _knows_the_rig(campaign: Record) -> bool:
    scored = any(run["status"] == "scored" for run in campaign["runs"])
    return campaign["kind"] == "tune" and bool(campaign["twin"] or scored)


class Retune:
    """Does nothing for a campaign that starts afresh."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._before = campaign, None
        self._earlier = earlier = earlier_campaign(campaign.rig, campaign.store, before=campaign.id)
        if earlier and earlier["twin"]:
            self._before = Estimate.from_dict(earlier["twin"])
        elif earlier:
            self._before = campaign.bench.meanwhile(lambda: learn(campaign.store, earlier["id"]))
        elif campaign.rig.search.from_campaign:
            campaign.warn("This rig has no earlier campaign to start from, so it starts afresh.")

    def twin(self, *, cooling: bool) -> Twin | None:
        """Unless cooling has been fitted or taken away since."""
        twin = self._before.best if self._before else None
        return twin if twin and bool(twin.cold) == cooling else None

    def report(self, now: Estimate) -> bool:
        """Stores how the rig has changed. Returns whether it is known to be as it was."""
        if not (self._earlier and self._before):
            return False
        test, number = self._campaign.rig.step_test, self._earlier["id"]
        found = changes(self._before, now, test.start + test.step / 2)
        changed = "; ".join(str(change) for change in found if change.significant)
        summary = f"Since campaign {number}, {changed or 'the rig has not changed measurably'}."
        self._campaign.note(
            retune={"from": number, "summary": summary, "changes": list(map(asdict, found))}
        )
        return not changed
