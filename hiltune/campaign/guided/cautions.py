"""What a person should know about a guided campaign's result."""

import math
from collections.abc import Iterator, Sequence

from hiltune.campaign.guided.adviser import Adviser
from hiltune.durations import spoken
from hiltune.guard.thresholds import FULL_OUTPUT, NEXT_TO_NONE, ROOMS
from hiltune.history.records import (
    Trial,
)
from hiltune.ranks import Rank
from hiltune.rig.file import Rig
from hiltune.session.connection import traits_of
from hiltune.settings import Settings
from hiltune.twin.model import Twin
from hiltune.twin.optimise import Optimum
from hiltune.twin.predict import holding_outputs

BEYOND_THE_CAPS = Rank.UNSAFE.of(
    "The twin finds no settings within the caps under [search], so the nearest are proposed. "
    "Raise those caps, or widen search.ranges."
)
_WRONG_SPAN = math.log(1.2)  # a coarse reading alone can make the gain seem off by less


def cautions(
    rig: Rig,
    adviser: Adviser,
    runs: Sequence[Trial],
    best: Trial | None,
) -> Iterator[str]:
    yield from about_the_rig(rig, adviser.twin)
    yield from _about_disturbances(adviser, runs)
    if adviser.missed:
        missed = " and ".join(f"run {run.number}" for run in adviser.missed)
        yield Rank.DOUBT.of(
            f"The twin mispredicted {missed}. --method wcm, which needs no model, may do better."
        )
    if not best:
        return
    yield from _beyond_the_test(rig, adviser, best.settings)
    yield from _about_ripple(rig, adviser.twin, best.settings)
    if (
        (robust := adviser.best(runs))
        and robust.id != best.id
        and "max_sensitivity" in adviser.breaches(best)
        and not adviser.unconfirmed
    ):
        yield Rank.UNSAFE.of(
            "The controller's own settings scored best, but they are above "
            f"search.max_sensitivity. Run {robust.number} is slower and more robust: "
            "if the temperature swings, enter its settings."
        )
    breaches = adviser.breaches(best)
    for cap, unit in (("max_overshoot", "°C"), ("max_waste", "%")):
        if cap in breaches:
            excess = math.ceil(100 * breaches[cap]) / 100
            yield Rank.DOUBT.of(
                f"The recommended settings may exceed search.{cap}, by up to {excess:g} {unit}. "
                "Raise that cap, widen search.ranges or allow more runs."
            )


def about_proposal(rig: Rig, adviser: Adviser, optimum: Optimum) -> Iterator[str]:
    yield from about_the_rig(rig, adviser.twin)
    yield from _about_disturbances(adviser, [])
    yield from _beyond_the_test(rig, adviser, optimum.settings)
    yield from _about_ripple(rig, adviser.twin, optimum.settings)
    if not optimum.within_caps:
        yield BEYOND_THE_CAPS


def _about_disturbances(adviser: Adviser, runs: Sequence[Trial]) -> Iterator[str]:
    if not adviser.disturbed:
        return
    times = " and ".join(spoken(round(began)) for began, _ in sorted(adviser.disturbed))
    spoilt = "".join(
        f" It fell in run {run.number}, whose FR is not that of its settings alone."
        for run in runs
        if adviser.was_disturbed(run)
    )
    yield Rank.DOUBT.of(
        f"After {times} the rig gained or lost heat that its outputs do not explain, so that part "
        f"was left out of the model.{spoilt} If nobody had touched the rig, look it over."
    )


def _beyond_the_test(rig: Rig, adviser: Adviser, settings: Settings) -> Iterator[str]:
    if rig.test.working_range:
        return
    for temperature in adviser.passes_cap_at(settings):
        side = "Above" if temperature > rig.test.start else "Below"
        yield (
            f"{side} about {temperature:.0f} °C these settings would exceed "
            "search.max_sensitivity, as the cooling's strength changes with temperature. If you "
            "work there, give test.working_range and tune again."
        )


def _about_ripple(rig: Rig, twin: Twin, settings: Settings) -> Iterator[str]:
    """What a ripple wastes hangs on when in its cycle the valve reads its output, unknown here."""
    if rig.search.max_waste is None or not twin.valve_cycle:
        return
    ends = (rig.step_test.start, rig.step_test.target)
    if any(holding_outputs(twin, settings, rig.span, end)[1] for end in ends):
        yield Rank.RECORD.of(
            "The cooling valve pulses while the temperature is held. Its ripple can waste a few % "
            "more, which search.max_waste does not count. Lower that cap if it matters."
        )


def about_the_rig(rig: Rig, twin: Twin) -> Iterator[str]:
    nominal = traits_of(rig).gain_is_nominal
    forms = (twin.form, *twin.rival_forms)
    if all(abs(math.log(form.gain)) > _WRONG_SPAN for form in forms) and not nominal:
        yield (
            "The controller does not follow the documented law: its bands act as if `span` were "
            f"about {rig.span / twin.form.gain:.0f} °C, not {rig.span:g}. The twin allows for "
            "that; check `span` in the rig file."
        )
    middle = rig.test.start + rig.test.step / 2
    has_power = middle > ROOMS[1] and 0 < twin.least_output(middle) < FULL_OUTPUT
    if (
        twin.heater.fitted
        and not has_power
        and twin.hot.slope < NEXT_TO_NONE * twin.cooling_slope(middle)
    ):
        yield Rank.UNSAFE.of(
            f"The heater is {twin.cooling_slope(middle) / twin.hot.slope:.0f} times weaker than "
            "the cooling, or more. If the rig is not built so, check that the heater has power."
        )
    if rig.test.sample_period > (delay := max(twin.delays)):
        yield (
            f"The rig answers within {spoken(delay)}, sooner than test.sample_period, so its FR is "
            "measured coarsely. A fifth of that time would be a good sample period."
        )
