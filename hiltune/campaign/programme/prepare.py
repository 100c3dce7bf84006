"""Everything that can be worked out, or refused, before the first write."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from hiltune.campaign.programme.approach import stages
from hiltune.campaign.programme.known import Known
from hiltune.campaign.programme.wanted import table_of
from hiltune.device.controller import Controller, Reading
from hiltune.durations import spoken
from hiltune.errors import BadInput
from hiltune.rig.file import Rig
from hiltune.settings import Settings
from hiltune.twin.planning.curve import Curve
from hiltune.twin.planning.reach import Shortfall, shortfalls
from hiltune.twin.planning.schedule import Schedule

if TYPE_CHECKING:
    from hiltune.twin.planning.planner import Plan

_OUTLINE_POINTS = 300
_FEWEST_SAMPLES = 50
_SAMPLES_PER_DELAY = 4
_SHARE_OF_CAP = 0.85
# Changes of mode, output and set-point source, and the last set point, there and back.
_OTHER_WRITES = 10


@dataclass(frozen=True)
class Prepared:
    """A programme ready to run. `outlook` and `warnings` are sentences for the user."""

    wanted: Curve
    stages: list[float]  # the set points that lead to the start
    schedule: Schedule
    settings: Settings
    known: Known | None
    plan: "Plan | None"
    shortfalls: list[Shortfall]
    writes: int  # to EEPROM, at most
    outlook: list[str]
    warnings: list[str]

    def as_dict(self) -> dict[str, Any]:
        return {
            "start": self.wanted.start,
            "end": self.wanted.end,
            "duration": self.wanted.end_time,
            "settings": self.settings.as_dict(),
            "twin_campaign": self.known.campaign_id if self.known else None,
            "expected_max_error": self.plan.max_error if self.plan else None,
            "shortfalls": [asdict(shortfall) for shortfall in self.shortfalls],
            "writes": self.writes,
            "outlook": self.outlook,
            "wanted": self.wanted.outline(_OUTLINE_POINTS),
        }


def prepare(
    rig: Rig,
    wanted: Curve,
    notes: list[str],
    controller: Controller,
    found: Reading,
    known: Known | None,
    *,
    planned: bool,
) -> Prepared:
    """Raises BadInput for what must not be run, and PlanFailed if there is no plan."""
    plan = _plan(rig, wanted, found.settings, known) if planned else None
    path = plan.setpoint if plan else wanted
    for extreme in (path.temperature.min(), path.temperature.max()):
        controller.encode_setpoint(float(extreme), volatile=True)  # refuses what does not fit
    schedule = Schedule.of(path, _period(rig, wanted, known), _step(rig, controller))
    way_there = stages(rig, found, wanted.start)
    writes = _writes(rig, controller, len(way_there) + len(schedule))
    behind = shortfalls(known.twin, wanted, rig.test.band) if known else []

    outlook = [
        *notes,
        f"The programme goes from {wanted.start:g} to {wanted.end:g} °C in "
        f"{spoken(wanted.end_time)}, under {found.settings}.",
        _reach(known, behind),
    ]
    if plan:
        outlook.append(
            f"The planned set point stays within {path.temperature.min():.1f} to "
            f"{path.temperature.max():.1f} °C. By the twin, the error is at most "
            f"{plan.max_error:.2f} °C."
        )
    if not controller.has_volatile_setpoint:
        life = f", of the {controller.endurance:,} that it lasts" if controller.endurance else ""
        outlook.append(f"It takes at most {writes:,} writes to the controller's EEPROM{life}.")
    warnings = [*map(_falls_behind, behind), *_other_warnings(rig, wanted, plan, behind)]
    return Prepared(
        wanted, way_there, schedule, found.settings, known, plan, behind, writes, outlook, warnings
    )


def _plan(rig: Rig, wanted: Curve, settings: Settings, known: Known | None) -> "Plan":
    if known is None:
        raise BadInput(
            f"A plan needs a model of the rig, and the history has none of `{rig.name}`. Run "
            "`hiltune tune --method guided` first, name its history with --db, or leave out --plan."
        )
    try:
        from hiltune.twin.planning.planner import Bounds, plan
    except ModuleNotFoundError as error:
        raise BadInput(
            f"Planning needs {error.name}. Install hiltune with its `plan` extra, "
            "or leave out --plan."
        ) from error
    from hiltune.twin.planning.equations import Loop

    limits, band = rig.limits, rig.test.band
    bounds = Bounds(
        limits.min_temperature + band,
        limits.max_temperature - band,
        # Under a cap, the controller needs some room to correct the twin's errors.
        limits.max_output * (1.0 if limits.max_output == 100 else _SHARE_OF_CAP),
        table_of(rig).max_cooling_per_hour,
    )
    return plan(Loop(known.twin, settings, rig.span), wanted, bounds)


def _period(rig: Rig, wanted: Curve, known: Known | None) -> float:
    """The test's sample period, unless the programme or the rig is too quick for that."""
    quick = min(known.twin.delays) / _SAMPLES_PER_DELAY if known else math.inf
    needed = max(min(wanted.end_time / _FEWEST_SAMPLES, quick), rig.test.sample_period / 20)
    return min(rig.test.sample_period, max(round(needed, 1), 0.1))


def _step(rig: Rig, controller: Controller) -> float:
    """The least change of set point that is worth a write."""
    sparing = 0.0 if controller.has_volatile_setpoint else rig.test.band / 4
    return max(table_of(rig).setpoint_step or sparing, controller.setpoint_resolution)


def _writes(rig: Rig, controller: Controller, changes: int) -> int:
    if controller.has_volatile_setpoint:
        return _OTHER_WRITES
    writes, budget = changes + _OTHER_WRITES, table_of(rig).write_budget
    if writes > budget:
        raise BadInput(
            f"The controller keeps its set point in EEPROM, which wears out. This programme would "
            f"take up to {writes:,} writes, in steps of {_step(rig, controller):.2g} °C, and "
            f"programme.write_budget is {budget:,}. Raise programme.setpoint_step, or the budget."
        )
    return writes


def _reach(known: Known | None, behind: list[Shortfall]) -> str:
    if known is None:
        return "The history has no model of this rig, so it is not known whether it can follow."
    verdict = "cannot follow all of" if behind else "has the heating and cooling to follow"
    return f"By the twin from campaign {known.campaign_id}, the rig {verdict} the curve."


def _falls_behind(shortfall: Shortfall) -> str:
    return (
        f"The {shortfall.channel} runs out at {shortfall.temperature:.1f} °C, "
        f"{spoken(shortfall.start)} into the programme: until {spoken(shortfall.end)} the rig will "
        f"be behind, by up to {shortfall.error:.1f} °C. Slow the curve there, or "
        + ("use a colder coolant." if shortfall.channel == "cooling" else "use a stronger heater.")
    )


def _other_warnings(
    rig: Rig, wanted: Curve, plan: "Plan | None", behind: list[Shortfall]
) -> list[str]:
    warnings = []
    allowed, steepest = table_of(rig).max_cooling_per_hour, -3600 * wanted.slopes.min()
    if allowed and steepest > allowed * 1.001:
        outcome = "The plan cools more slowly." if plan else "Only --plan keeps to that rate."
        warnings.append(
            f"The curve cools at up to {steepest:.3g} °C an hour, and "
            f"programme.max_cooling_per_hour is {allowed:g}. {outcome}"
        )
    elif plan and plan.max_error > rig.test.band and not behind:
        warnings.append(
            f"Even the plan strays by {plan.max_error:.1f} °C: the curve turns faster than the "
            "rig can, or the limits on set point and output hold the plan back."
        )
    return warnings
