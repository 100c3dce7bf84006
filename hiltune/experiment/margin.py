"""Small moves of the set point under the recommended settings, from which Ms is measured."""

from collections.abc import Mapping
from functools import partial

from hiltune.analysis.margins import Margins
from hiltune.experiment.settling import Misbehaving, longest_gap
from hiltune.experiment.step_test import Trials
from hiltune.history.records import Outcome
from hiltune.session.session import Session
from hiltune.settings import Settings
from hiltune.twin.model import Twin
from hiltune.twin.wobble import STEPS_A_CYCLE, Wobble, plan_wobble

_MATTERS = 0.75  # of the worst zone's Ms - 1; no measurement would make a calmer zone the worst
_TOO_LIVELY = 3.5  # such a loop is not shaken at its peak
_SAMPLES_A_STEP = 5
_SHARE_OF_STEP = 0.6  # beyond the test, that the moves may use
_TAIL_DELAYS, _SETTLING_DELAYS = 1.0, 3.0


def make_small_moves(
    session: Session, trials: Trials, twin: Twin, settings: Settings, margins: Mapping[str, Margins]
) -> bool:
    """Stores a run of kind "margin" for each zone that can be measured. False if there is none."""
    rig, sampler, worst = session.rig, session.sampler, max(each.ms for each in margins.values())
    if worst > _TOO_LIVELY or trials.regulator.actuators.cycle or sampler.guard.warning:
        return False
    test, limits, spare = rig.step_test, rig.limits, _SHARE_OF_STEP * rig.test.step
    bounds = (
        max(test.start - spare, (test.start + limits.min_temperature) / 2),
        min(test.target + spare, (test.target + limits.max_temperature) / 2),
    )
    earlier = session.store.runs(session.id)
    done = {run.zone for run in earlier if run.status == "done" and run.settings == settings}
    zones = [z for z in margins if z not in done and margins[z].ms - 1 > _MATTERS * (worst - 1)]

    def plans(here: float) -> list[Wobble]:
        plan = partial(plan_wobble, twin, settings, rig.span, bounds=bounds)
        return [each for z in zones if (each := plan(z, here, max_output=sampler.max_output))]

    here = test.target if test.legs == "up" else test.start
    if not plans(here):
        return False
    session.phase("measuring the margin")
    delay = twin.apparent_dead_time
    try:
        trials.hold_at(here, settings)
        # The zone that holds the rig comes last, and leaves it at rest for the last check.
        while wobble := max(plans(here), key=lambda each: abs(each.travel), default=None):
            zones.remove(wobble.zone)
            here = _move(session, trials, wobble, here, delay)
            if wobble.travel:
                with sampler.record("settle"):
                    _hold(session, trials, here, _SETTLING_DELAYS * delay, delay / 8)
    except Misbehaving:
        sampler.close_void()
        with sampler.record("settle"):
            trials.regulator.back_off()
    trials.unsettle()
    return True


def _move(session: Session, trials: Trials, wobble: Wobble, start: float, delay: float) -> float:
    """Returns where the set point ends."""
    sampler, seconds = session.sampler, wobble.period / STEPS_A_CYCLE
    period, end = max(seconds / _SAMPLES_A_STEP, 0.1), round(start + wobble.travel, 2)
    with sampler.record("margin", settings=sampler.reading.settings) as recording:
        session.store.update_run(recording.id, zone=wobble.zone, period=wobble.period)
        _hold(session, trials, start, seconds / 2, period)
        for setpoint in wobble.setpoints(start):
            _hold(session, trials, setpoint, seconds, period)
        _hold(session, trials, end, _TAIL_DELAYS * delay, period)
        if recording.longest_gap > longest_gap(session.rig):
            recording.result = Outcome(status="void", reason="The link was lost for too long.")
    return end


def _hold(session: Session, trials: Trials, setpoint: float, seconds: float, period: float) -> None:
    sampler, step = session.sampler, session.rig.test.step
    settling, end = trials.regulator.follow(sampler.auto(setpoint)), sampler.now + seconds
    while sampler.now < end - period / 2:
        sampler.tick(period)
        settling.check_sample((-step, step))
