"""Where a reactor's jacket may be sent. Every set point that is written passes here."""

import math

from hiltune.device.controller import Controller, Reading
from hiltune.errors import BadInput
from hiltune.guard.reactor import ReactorCheck, Span, doubted_span
from hiltune.rig.file import Rig
from hiltune.session.journal import Raw

_MARGIN, _MARGIN_SHARE = 0.3, 0.05  # K kept in hand, and at most this share of the difference
_STEERING, _STEERING_SHARE = 1.0, 0.07
_AFTER_A_TRIP = 0.8  # of the difference, as the batch may be racing ahead of what its probe shows
_LARGEST_STEP = 0.7  # of the difference


def no_batch(fault: str) -> str:
    return (
        f"The rig file has [process], but there is no temperature of the batch: {fault}. Plug the "
        "batch probe in, or remove [process]. If the circulator is under external control, stop it "
        "until then."
    )


def require_batch(found: Reading) -> None:
    """Refuses to begin without the batch's temperature."""
    if found.process_fault:
        raise BadInput(f"{no_batch(found.process_fault)} Nothing was written.")


def with_room_for_the_step(rig: Rig) -> Rig:
    """A step of the jacket must fit within the difference, overshoot and all."""
    if not rig.process or rig.process.control == "device":
        return rig
    most, step = rig.process.max_difference, rig.test.step
    if "step" not in rig.test.model_fields_set and step > most / 2:
        return rig.changed(test={"step": most / 2})
    if step > _LARGEST_STEP * most:
        raise BadInput(
            f"A step of {step:g} K would take the jacket too near to process.max_difference = "
            f"{most:g} K from the batch. Set test.step to {_LARGEST_STEP * most:.3g} or less."
        )
    return rig


class Fence:
    """On a rig without a batch, everything passes as it is."""

    def __init__(self, rig: Rig, controller: Controller) -> None:
        self.check: ReactorCheck | None = None  # of a campaign, which knows what to believe
        self.held_back: float | None = None  # the latest set point asked for, if it did not pass
        self.after_a_trip = False
        self._process, self._controller = rig.process, controller
        inset = controller.setpoint_resolution / 2 if rig.process else 0.0
        self.limits = Span(rig.limits.min_temperature + inset, rig.limits.max_temperature - inset)
        self._now: Reading | None = None

    def see(self, reading: Reading) -> None:
        self._now = reading

    @property
    def reach(self) -> float:
        """How far from the batch a set point may be, so that neither noise nor rounding passes."""
        assert self._process
        most = self._process.max_difference
        most *= _AFTER_A_TRIP if self.after_a_trip else 1
        margin = min(_MARGIN, _MARGIN_SHARE * most)
        if self._process.control == "hiltune":  # a lifted probe may read just beside the batch
            margin = min(_STEERING, _STEERING_SHARE * most)
        return most - margin - self._controller.setpoint_resolution / 2

    @property
    def span(self) -> Span:
        now = self._now
        if not (self._process and now):
            return Span(-math.inf, math.inf)
        return self.limits if now.controls_batch else self._near_the_batch(now).within(self.limits)

    def _near_the_batch(self, now: Reading) -> Span:
        jacket, batch, reach = now.temperature, now.process_temperature, self.reach
        if self.check and self.check.probe.window.time:
            return self.check.span(now.setpoint if now.mode == "auto" else jacket, reach)
        # After a crash nothing vouches for the probe, and the batch was near the jacket.
        if math.isnan(batch):
            return Span.around(jacket, reach / 2)
        if abs(jacket - batch) > reach:
            return doubted_span(batch, jacket, jacket, reach)
        return Span.around(batch, reach)

    def passed(self, values: Raw, *, taking_effect: bool = False) -> dict[str, float]:
        """With the nearest set point that is allowed.

        If it is `taking_effect`, as on a change to auto, one that is already there counts too.
        """
        controller, now = self._controller, self._now
        touched = taking_effect or values.keys() & set(controller.setpoint_points)
        if not (self._process and now and touched and controller.has_auto):
            return dict(values)
        after = {**now.raw, **values}
        asked, span = controller.decode_setpoint(after), self.span
        slack = controller.setpoint_resolution / 2 + 1e-6
        if abs(span.nearest(asked) - asked) <= slack:
            self.held_back = None
            return dict(values)
        self.held_back = asked
        nearest = controller.encode_setpoint(span.nearest(asked))
        if nearest.get("setpoint_source") != after.get("setpoint_source"):
            nearest = controller.encode_setpoint(span.nearest(asked), volatile=True)
        # The order is that of the writes, and a set point must come before the mode that uses it.
        first = {} if nearest.keys() <= values.keys() else nearest
        return {**first, **values, **nearest}
