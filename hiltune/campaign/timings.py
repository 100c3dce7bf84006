"""The values that a rig file may leave out: kept from an earlier campaign, or found on the rig."""

import math

from hiltune.analysis.model import Trace
from hiltune.analysis.rules import band_of
from hiltune.campaign.previous import tunings
from hiltune.experiment.relay.evidence import CONCLUSIVE, cycles_of_cooling
from hiltune.experiment.relay.run import first_step
from hiltune.history.records import Json
from hiltune.history.store import Store
from hiltune.ranks import Rank
from hiltune.rig.file import Rig
from hiltune.rig.tables import TIMINGS
from hiltune.session.session import Session
from hiltune.session.space import has_cooling
from hiltune.twin.model import Twin
from hiltune.twin.physics import travel_seconds

PROCEDURE = {"span", "identify", "test", "search"}  # the tables that a resumed campaign keeps

_LEG_DEAD_TIMES, _SAMPLES_A_DEAD_TIME = 60, 8
_CROSSINGS = 3  # a leg lasts at least so many times as long as the step takes at full output
_USUAL_BAND = 0.2
_UNSEEN_LOOP_GAIN = 0.25  # over one delay, at the heater's strength; four times that is stable
_FULL_ENOUGH = 0.8  # of the most output
_STEP_RISE = 15.0  # °C that one of Broida's steps aims for
_NO_COOLING = Rank.DOUBT.of(
    "No cooling was found, so only the heater is tuned. If the rig should have cooling, check "
    "that it runs and that its coolant is cold, and give identify.cold_step so that hiltune "
    "insists on it."
)
_UNMEASURED = Rank.DOUBT.of(
    "Cooling could be given only briefly or gently, as on a rig that falls quickly with its heat "
    "off, and a valve may miss that. So hiltune cannot tell whether it has any: only the heater is "
    "tuned, and the cool band is only widened if it looks too narrow. If the rig should have "
    "cooling, check that it runs. To tune it too, use a larger test.step."
)
_NO_HEATING = Rank.DOUBT.of(
    "No heating was found: the rig warms itself, so only the cooling is tuned. If it should have a "
    "heater, check that it has power, and give identify.hot_step so that hiltune insists on it."
)


def inherited(rig: Rig, store: Store) -> tuple[Rig, Json]:
    """The rig with the timings of its latest campaign, so that FR stays comparable."""
    campaigns = tunings(rig, store)
    latest = next((each for each in campaigns if each.model and not each.left_out), None)
    if latest is None:
        return rig, {}
    kept = {key: getattr(latest.test, key) for key in TIMINGS if key in rig.left_out}
    test = rig.test.model_copy(update=kept)
    if not kept or test.band > test.step / 2 or test.max_duration < 10 * test.sample_period:
        return rig, {}
    had_cooling = {"cold_step": first_step(rig, -1)} if latest.model and latest.model.cold else {}
    return rig.with_found(kept | had_cooling), {"found": kept, "found_by": latest.id}


def procedure(rig: Rig) -> Json:
    tables = rig.model_dump(include=PROCEDURE)
    return {"procedure": tables, "test": rig.step_test, "left_out": rig.left_out}


def needs_pulses(rig: Rig) -> bool:
    return bool({"sample_period", "max_duration"}.intersection(rig.left_out))


def allow_for_the_line(session: Session) -> None:
    """Lengthens a sample period that is shorter than a reading takes."""
    rig, least = session.rig, _least_period(session)
    if "sample_period" in rig.left_out or rig.test.sample_period >= least:
        return
    session.warn(
        Rank.RECORD.of(
            f"The line cannot carry a reading every {rig.test.sample_period:g} s, so the "
            f"sample period is {least:g} s. A higher baud rate allows a shorter one."
        )
    )
    session.rig = rig.changed(test={"sample_period": least})
    session.sampler.retime(session.rig)
    session.note(**procedure(session.rig))


def _least_period(session: Session) -> float:
    return max(math.ceil(10 * session.sampler.least_period) / 10, 0.1)


def adopt(session: Session, twin: Twin | None) -> None:
    """Chooses all that is left out, by the twin if there is one, and stores it."""
    rig, sampler = session.rig, session.sampler
    found = {"hot_step": first_step(rig, 1), "cold_step": first_step(rig, -1)}
    found["band"] = _band(rig, sampler.guard.window.resolution, sampler.guard.window.noise)
    if twin:
        found |= _timings(rig, twin, sampler.max_output, _least_period(session))
        if rig.search.method != "guided":
            found |= _steps(rig, twin)
        if twin.cold is None:
            found["cold_step"] = 0.0
            if has_cooling(rig, sampler.controller):
                is_sure = _cooling_had_its_chance(session, twin)
                session.warn(_NO_COOLING if is_sure else _UNMEASURED)
                rig = rig if is_sure else _with_a_safe_cool_band(session, twin)
        if not twin.heater.fitted:
            session.warn(_NO_HEATING)
    elif rig.search.method != "guided":
        found |= {"hot_step": rig.identify.hot_step, "cold_step": rig.identify.cold_step}
    found = {key: value for key, value in found.items() if key in rig.left_out}
    session.rig = rig.with_found(found)
    sampler.retime(session.rig)
    # While another of test.temperatures is visited, the campaign keeps its own test.
    stored = session.stored()
    own = session.rig.changed(test={"start": stored.test.start}) if rig.test.temperatures else None
    session.note(found=stored.found | found, **procedure(own or session.rig))


def _with_a_safe_cool_band(session: Session, twin: Twin) -> Rig:
    """The band that was found may be the very cause of a swing."""
    rig, space = session.rig, session.space
    gain = _UNSEEN_LOOP_GAIN / (twin.hot.slope * twin.apparent_dead_time)
    band = space.axis("xp_c").snap(band_of(gain, rig.span))
    is_ours = "xp_c" in space.free and "xp_c" not in rig.search.narrowing()
    if not is_ours or band <= session.sampler.found.settings.xp_c:
        return rig
    return rig.changed(search={"pin": rig.search.pin.given() | {"xp_c": band}})


def _cooling_had_its_chance(session: Session, twin: Twin) -> bool:
    runs = session.store.runs(session.id)
    trace = Trace.join([session.store.trace(run.id) for run in runs if run.status == "done"])
    was_full = trace.cool.max(initial=0.0) > _FULL_ENOUGH * session.sampler.max_output
    was_long = cycles_of_cooling(trace, twin.delays[0]) >= CONCLUSIVE
    return not trace.cool.any() or (was_full and was_long)


def allow_for(session: Session, seconds: float) -> None:
    """Lengthens a leg that was found for the jacket, and is too short for its batch."""
    stored, rig = session.stored(), session.rig
    if "max_duration" in stored.found and rig.test.max_duration < seconds and not stored.scored:
        longer = {"max_duration": _rounded(1.5 * seconds, 2)}
        session.rig = rig.changed(test=longer)
        session.sampler.retime(session.rig)
        session.note(found=stored.found | longer, **procedure(session.rig))


def _band(rig: Rig, resolution: float, noise: float) -> float:
    step = rig.test.step
    # A rig that has only moved quickly has not shown how fine its reading is.
    count = resolution if resolution in (0.25, 0.5, 1.0) or math.isclose(resolution, 5 / 9) else 0
    return _rounded(min(max(min(_USUAL_BAND, step / 10), count, 1.5 * noise), step / 3), 1)


def _timings(rig: Rig, twin: Twin, most: float, least: float) -> dict[str, float]:
    test = rig.step_test
    ends = (test.start, test.target)
    crossing = max(travel_seconds(twin, *each, most) for each in (ends, ends[::-1]))
    leg = max(
        _LEG_DEAD_TIMES * twin.apparent_dead_time,
        min(_CROSSINGS * crossing, 5 * twin.hot.time_constant),
    )
    period = max(min(twin.delays), twin.apparent_dead_time / 2) / _SAMPLES_A_DEAD_TIME
    if "max_duration" not in rig.left_out:
        period = min(period, test.max_duration / 20)
    if "sample_period" not in rig.left_out:
        leg = max(leg, 20 * test.sample_period)
    return {
        "sample_period": max(round(_rounded(period, 2), 1), least),
        "max_duration": _rounded(max(leg, 20 * least), 2),
    }


def _steps(rig: Rig, twin: Twin) -> dict[str, float]:
    """Outputs that move the rig well clear of the noise, and level off inside the limits."""
    ambient, curves, steps = twin.ambient, (twin.heater, twin.cooler), {}
    rooms = (rig.limits.max_temperature - ambient, ambient - rig.limits.min_temperature)
    channels = twin.straight.apparent(ambient).channels
    sides = zip(("hot_step", "cold_step"), channels, curves, rooms, strict=False)
    for key, channel, curve, room in sides:
        power = min(max(min(_STEP_RISE, room / 2) / channel.gain, 2), 25)
        steps[key] = float(min(round(curve.output_for(power)), rig.limits.max_output))
    return steps


def _rounded(value: float, figures: int) -> float:
    return float(f"{value:.{figures}g}")
