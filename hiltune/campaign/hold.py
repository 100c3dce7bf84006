"""The record of what a controller had, and of what hiltune has written to it since."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from hiltune.history.store import Store

Raw = Mapping[str, float]


class State(StrEnum):
    OPEN = "open"  # hiltune's values may be in the controller
    TRIPPED = "tripped"  # the same, and the output is owed the safe state
    SAFE = "safe"  # put back after a trip, with the output in the safe state
    RESTORED = "restored"
    LEFT = "left"  # changed on purpose, by `apply` or a programme; `restore` undoes it


@dataclass
class Hold:
    """`written` lists the values that hiltune may have left in a point; None stands for any.

    A write is listed before it is sent, beside the value that it replaces, so that after a crash
    at any moment the controller's value can be told from a person's.
    """

    controller: str
    rig: str
    original: dict[str, float]
    by_hand: dict[str, str]  # each original value, as a line for a person
    campaign_id: int | None = None
    written: dict[str, list[float] | None] = field(default_factory=dict)
    keep: Sequence[str] = ()  # points that stay as written, unless the guard trips
    state: State = State.OPEN
    id: int | None = None
    steady_output: float = 0.0  # % that held the rig as it was found, or 0 if nothing did

    @property
    def unfinished(self) -> bool:
        return self.state in (State.OPEN, State.TRIPPED)

    def is_ours(self, point: str, now: Raw) -> bool:
        values = self.written.get(point, [])
        return values is None or now.get(point) in values

    def left_in(self, now: Raw) -> bool:
        """Whether the controller still shows a value that hiltune put in place of the original."""
        return any(
            values and now.get(point) in values and now[point] != self.original[point]
            for point, values in self.written.items()
        )

    def save(self, store: Store) -> None:
        columns: dict[str, Any] = {
            "state": str(self.state),
            "original": {
                "values": self.original,
                "by_hand": self.by_hand,
                "steady_output": self.steady_output,
            },
            "written": {"values": self.written, "keep": list(self.keep)},
        }
        if self.id is None:
            names = {"controller": self.controller, "rig": self.rig}
            self.id = store.add_hold(campaign_id=self.campaign_id, **names, **columns)
        else:
            store.update_hold(self.id, **columns)

    @classmethod
    def last(cls, store: Store, controller: str) -> "Hold | None":
        row = store.last_hold(controller)
        if row is None:
            return None
        return cls(
            controller=controller,
            rig=row["rig"],
            original=row["original"]["values"],
            by_hand=row["original"]["by_hand"],
            campaign_id=row["campaign_id"],
            written=row["written"]["values"],
            keep=row["written"]["keep"],
            state=State(row["state"]),
            id=row["id"],
            steady_output=row["original"].get("steady_output", 0.0),
        )
