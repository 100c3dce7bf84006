"""The curve itself, sent to the controller's own cascade as the batch's set point."""

import math
from collections.abc import Sequence
from dataclasses import replace

from hiltune.analysis.model import Sample, Trace
from hiltune.campaign.programme.follower import Foresight, Probe
from hiltune.campaign.programme.metered import Metered
from hiltune.campaign.programme.scheduled import needs_its_plan
from hiltune.device.controller import Controller, Reading
from hiltune.errors import BadInput
from hiltune.planning.curve import Curve
from hiltune.rig.file import Rig
from hiltune.session.cascade import cascade_of, difference_for
from hiltune.session.session import Session

# Of the difference. A cascade's limit holds only the jacket's set point, and on the way to the
# start a jacket under untuned loops overshoots that by up to a quarter.
_SHARE = 0.8
# The overshoot goes with the size of the step. So after a step of the batch's set point by so many
# K, the limit is only this share of itself for so many seconds.
_LARGE_STEP, _AT_FIRST, _AT_FIRST_FOR = 2.0, 0.6, 420.0


class Cascaded(Metered):
    def __init__(
        self, rig: Rig, controller: Controller, found: Reading, curve: Curve, *, planned: bool
    ) -> None:
        cascade = cascade_of(rig, controller)
        if planned or needs_its_plan(rig):
            raise BadInput(
                'With process.control = "device" the cascade moves the jacket, so hiltune cannot '
                "plan it, nor keep limits.max_output or programme.max_cooling_per_hour. Leave "
                'those and --plan out, or use control = "hiltune".'
            )
        assert found.cascade
        # The jacket's twin says nothing of how the batch will follow.
        super().__init__(rig, controller, found.settings, None, curve, Probe.BATCH, planned=False)
        assert rig.process
        self._usual = round(_SHARE * rig.process.max_difference, 1)
        self._difference = min(difference_for(rig, *curve.extremes), self._usual)
        cascade.encode_difference(self._difference)  # refuses one that it cannot hold
        self._panel = ", ".join(map(str, cascade.panel_values(found.cascade.loops)))

    def foresee(self, paths: Sequence[Curve], writes: float) -> Foresight:
        seen, narrowed = super().foresee(paths, writes), self._difference < self._usual
        note = (
            f"The controller's cascade ({self._panel}) follows the curve with the batch, and keeps "
            f"the jacket within {self._difference:g} K of it"
            f"{', which is all the room that the limits leave' * narrowed}."
        )
        return replace(seen, notes=[note, *seen.notes])

    def begin(self, session: Session, earlier: Sequence[Trace]) -> None:
        super().begin(session, earlier)
        sampler = session.sampler
        running = sampler.reading.controls_batch and sampler.reading.mode == "auto"
        here = sampler.reading.setpoint if running else round(sampler.latest.process, 2)
        sampler.control_batch(here, self._difference)
        self._sampler, self._asked, self._widens_at = sampler, here, math.inf

    def setpoint(self, path: Curve, time: float, sample: Sample) -> float:
        before, self._asked = self._asked, super().setpoint(path, time, sample)
        if abs(self._asked - before) > _LARGE_STEP:
            self._sampler.limit_difference(round(_AT_FIRST * self._difference, 1))
            self._widens_at = sample.time + _AT_FIRST_FOR
        elif sample.time >= self._widens_at:
            self._sampler.limit_difference(self._difference)
            self._widens_at = math.inf
        return self._asked
