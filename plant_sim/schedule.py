"""Which faults are waiting, and which are in force."""

import math
import time
from collections.abc import Container
from dataclasses import dataclass

from plant_sim.faults import LINK_FAULTS, Fault

_REQUESTS_LOST_IN_A_STEPPED_OUTAGE = 5


@dataclass(eq=False)
class Episode:
    """One spell of a fault. It is over at the first of its three ends."""

    fault: Fault
    ends_at: float
    wall_ends_at: float
    requests_left: float
    # A client that cannot get through cannot move a stepped clock either. So the fault's duration
    # is owed to the rig, and each request that it spoils pays an instalment.
    owed: float = 0.0
    instalment: float = 0.0

    def is_over(self, now: float) -> bool:
        return (
            self.requests_left <= 0 or now >= self.ends_at or time.monotonic() >= self.wall_ends_at
        )

    def collect(self) -> float:
        """The rig seconds that pass while one request fails."""
        seconds = min(self.owed, self.instalment)
        self.owed -= seconds
        return seconds


class Schedule:
    def __init__(self, *, stepped: bool) -> None:
        self._stepped = stepped
        self._waiting: list[Fault] = []
        self.episodes: list[Episode] = []

    def add(self, fault: Fault) -> None:
        self._waiting.append(fault)

    def clear(self) -> None:
        self._waiting, self.episodes = [], []

    @property
    def is_empty(self) -> bool:
        return not (self._waiting or self.episodes)

    def next_change(self) -> float:
        """The rig time at which a fault next starts or ends."""
        starts = [fault.at for fault in self._waiting if fault.at is not None]
        return min([math.inf, *starts, *(episode.ends_at for episode in self.episodes)])

    def update(self, now: float, requests: int) -> list[Fault]:
        """Ends and starts what is due, and returns the faults that started."""
        self.episodes = [episode for episode in self.episodes if not episode.is_over(now)]
        due = [
            f for f in self._waiting if (f.at or 0) <= now and (f.after_requests or 0) <= requests
        ]
        for fault in due:
            self._waiting.remove(fault)
            if fault.every:
                self.add(fault.model_copy(update={"at": now + fault.every, "after_requests": None}))
                # A repeat replaces a spell that no request has met, or they would pile up.
                self.episodes = [
                    e for e in self.episodes if not _same_but_for_start(e.fault, fault)
                ]
            if fault.kind != "front-panel":
                self.episodes.append(self._begin(fault, now))
        return due

    def find(self, kinds: Container[str], point: str | None = None) -> Episode | None:
        for episode in self.episodes:
            fault = episode.fault
            if fault.kind in kinds and fault.point in (None, point) and episode.requests_left > 0:
                return episode
        return None

    def use(self, kind: str, point: str | None = None) -> Fault | None:
        """The fault of this kind that is in force, if any, with one request counted against it."""
        episode = self.find((kind,), point)
        if episode is None:
            return None
        episode.requests_left -= 1
        return episode.fault

    def _begin(self, fault: Fault, now: float) -> Episode:
        episode = Episode(
            fault,
            ends_at=now + (fault.duration or math.inf),
            wall_ends_at=time.monotonic() + (fault.wall_seconds or math.inf),
            requests_left=fault.count or math.inf,
        )
        if fault.kind == "spike" and not (fault.count or fault.duration or fault.wall_seconds):
            episode.requests_left = 1
        if self._stepped and fault.duration and fault.kind in LINK_FAULTS:
            if not (fault.count or fault.wall_seconds):
                episode.requests_left = _REQUESTS_LOST_IN_A_STEPPED_OUTAGE
            instalments = episode.requests_left if math.isfinite(episode.requests_left) else 1
            episode.ends_at = math.inf
            episode.owed, episode.instalment = fault.duration, fault.duration / instalments
        return episode


def _same_but_for_start(one: Fault, other: Fault) -> bool:
    start = {"at", "after_requests"}
    return one.model_dump(exclude=start) == other.model_dump(exclude=start)
