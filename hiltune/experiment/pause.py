"""After a surprise: holds the rig at a harmless output, and asks whether it still answers.

A lifted lid and a probe on the bench look alike for minutes. So both are made harmless, and then
a small pulse tells them apart.
"""

from hiltune.durations import spoken
from hiltune.errors import Surprise
from hiltune.experiment.proof import Pulses, Share
from hiltune.guard import causes
from hiltune.guard.answer import Push, frozen
from hiltune.guard.thresholds import USUAL_ROOM
from hiltune.history.records import Outcome
from hiltune.ranks import Rank
from hiltune.session.session import Session
from hiltune.twin.model import Twin

_PAUSE_DELAYS, _LATELY = 3.0, 4.0
_SHARE_OF_HOLDING = 0.9  # of the heat that holds the rig by the twin, which may be a little wrong
_BOLDNESS = (1, 2, 2)
# Of the move due, by sign. A heater that seems weaker than this may be a probe that lies. A twin
# may know little of the cooling, and the last check will ask about that again.
_ANSWERED = {1: 0.3, -1: 0.1}
_PAST_THE_ROOM, _SPARE = 5.0, 12.0  # °C; the latter from a limit
_BACKWARD = 0.15
_RETREAT = 3.0  # times as far as the last pulse, that the next may take the rig
_BELIEVABLE = 4.0  # times the move due; more than this was not the pulse's doing


def ask_the_rig(session: Session, surprise: Surprise) -> None:
    """Returns if the rig answers, and so may go on. Raises Trip if it does not."""
    sampler, guard = session.sampler, session.sampler.guard
    twin, when = guard.twin, sampler.now
    assert twin
    sampler.owner.distrust()
    harmless = harmless_output(session, twin)
    sampler.manual(round(harmless, 1))
    sampler.close_void()
    session.phase("paused, to ask whether the rig answers")
    with guard.asking(), sampler.record("pause") as recording:
        recording.result = Outcome(status="void", reason=surprise.seen)
        shares: list[Share] = []
        way, unfelt = surprise.sign if surprise.sign in twin.ways else twin.ways[0], 0
        runaway = _Runaway(session, twin.ambient, harmless)
        harmless = hold_harmless(session, twin, harmless, _PAUSE_DELAYS)
        pulses = Pulses(session, twin, harmless)
        pulses.each_sample = runaway.check
        for boldness in _BOLDNESS:
            if shares:
                pulses.hold(harmless, _PAUSE_DELAYS)
            began, share = sampler.now, pulses.felt((way,), boldness, steep=unfelt > 0)[way]
            # A fit can make an answer out of a jump that came before the pulse.
            since = guard.window.level[guard.window.index_before(sampler.now - began) :]
            shares.append(
                share := share
                if max(since) - min(since) > guard.window.noise_floor / 2
                else Share(0, 0)
            )
            unfelt += share.most < _ANSWERED[way]
            # One silence is not enough, as the lid may have come off during that very pulse.
            # But if the wiring is swapped, a bolder pulse could reach the opposite limit.
            lost, room = way * (since[0] - since[-1]), way * (since[-1] - guard.bound(-way))
            is_last = unfelt == 2 or (share.most < -_BACKWARD and _RETREAT * lost > room)
            if _ANSWERED[way] <= share.least < _BELIEVABLE or is_last:
                break
        else:
            share = Share.pooled(shares)
        if guard.window.unchanged >= len(sampler.trace()) - 1:
            surprise = frozen(sampler.latest.temperature, way)
        if not _ANSWERED[way] <= share.least < _BELIEVABLE:
            backward, read = share.most < -_BACKWARD, sampler.controller.reads_output
            raise causes.unanswered(surprise, backward=backward, outputs_read=read)
        recording.result = Outcome(status="done", reason=surprise.seen)
    # The probe is true, so something else is heating the rig. A trip would turn off the cooling
    # that holds it, so from now on that is only warned of.
    guard.observes_cooling &= way > 0
    carry_on(session, surprise, when)


def harmless_output(session: Session, twin: Twin) -> float:
    """The reading may be false, so the rig is taken to be where it was meant to be."""
    sampler, target = session.sampler, session.rig.step_test.target
    meant = sampler.reading.setpoint if sampler.reading.mode == "auto" else sampler.guard.observed
    power = twin.least_power(meant)
    if power > 0:
        power = _SHARE_OF_HOLDING * max(twin.least_power(min(meant, target)), 0)
    # The twin may be wrong about what holds the rig, so no more is given than of late.
    heat, cool = sampler.guard.window.mean_outputs(sampler.now - _LATELY * twin.apparent_dead_time)
    return min(max(twin.output_for(power if twin.cold or power > 0 else 0), -cool), heat)


def hold_harmless(session: Session, twin: Twin, output: float, delays: float) -> float:
    """Returns the output that is harmless from now on, which is 0 if the rig is running away."""
    runaway, pulses = _Runaway(session, twin.ambient, output), Pulses(session, twin, output)
    pulses.each_sample = runaway.check
    if not runaway.is_coming():
        pulses.hold(output, delays, runaway.is_coming)
    if not runaway.is_coming():
        return output
    pulses.hold(0.0, delays)
    return 0.0


class _Runaway:
    """With swapped wiring no output is harmless. A probe on the bench stops at the room."""

    def __init__(self, session: Session, ambient: float, output: float) -> None:
        self._sampler, self._step, self._output = session.sampler, session.rig.test.step, output
        self._guard, limits = session.sampler.guard, session.rig.limits
        self._push = Push(1 if output > 0 else -1, self._sampler.now, self._guard.window.level[-1])
        low, high = limits.min_temperature + _SPARE, limits.max_temperature - _SPARE
        # A twin from far away knows the room only roughly.
        sign = self._push.sign
        self._past_the_room = sign * (min(sign * ambient, sign * USUAL_ROOM) - _PAST_THE_ROOM)
        self._beyond = min(max(self._past_the_room, low), high)

    def _is_beyond(self, temperature: float) -> bool:
        return self._output * (temperature - self._beyond) < 0

    def is_coming(self) -> bool:
        """A quick rig without its lid may look so too, so this only turns the output off."""
        self.check()
        ahead = self._guard.forecast - self._guard.window.level[-1]
        # Cooling that is really heat can carry a strong rig past the room within a dead time.
        is_near = self._is_beyond(self._guard.forecast) or (
            self._output < 0 and ahead > 2 * self._step
        )
        return is_near and self._push.sign * ahead < -self._step

    def check(self) -> None:
        push, window = self._push, self._guard.window
        push.see(self._sampler.now, level := window.level[-1])
        if push.moved < -self._step and self._is_beyond(level):
            # Short of the room, the wiring is not named.
            push.has_worked = push.sign * (level - self._past_the_room) > 0
            raise push.surprise(window.noise_floor).as_trip()


def carry_on(session: Session, surprise: Surprise, when: float) -> None:
    """The rig has answered."""
    session.sampler.owner.distrust(False)
    session.warn(
        Rank.DOUBT.of(
            f"After {spoken(when)} the rig did something that its model does not explain: "
            f"{surprise.sight}. hiltune paused, the rig then answered its pulses, and that part of "
            "the campaign was repeated. If nobody had touched the rig, look it over."
        )
    )
