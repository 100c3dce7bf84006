"""Ms as small moves show it, on rigs that differ from their twin."""

import numpy as np
import pytest

from hiltune.analysis.model import Channel, Trace
from hiltune.settings import Settings
from hiltune.twin.estimation.record import Control
from hiltune.twin.estimation.rescale import correction
from hiltune.twin.model import Estimate, Twin
from hiltune.twin.wobble import STEPS_A_CYCLE, plan_wobble
from tests.twin.rigs import block

SETTINGS = Settings(3, 4, 200, 8, 0)
TWIN = Twin(Channel(0.5, 300, 30), Channel(0.6, 200, 20), 22, noise=0.01)


def heating_ms(twin):
    return twin.margins(SETTINGS, 400, [35])["heating"]


def shaken(rig, wobble):
    rig.set_settings(**SETTINGS.as_dict())
    rig.set_setpoint(35)
    rig.record(9000, 9000)
    rows, period = [], wobble.period / STEPS_A_CYCLE / 5
    for setpoint in [35, *wobble.setpoints(35), 35]:
        rig.set_setpoint(setpoint)
        for _ in range(5):
            rows.append((rig.time, round(rig.reading, 2), setpoint, *rig.outputs))
            rig.advance(period)
    return Trace.from_rows(rows)


@pytest.mark.parametrize(("gain", "delay"), [(0.5, 30), (0.8, 30), (0.48, 29), (0.5, 42)])
def test_the_measured_margin_is_the_rigs_and_not_the_twins(gain, delay):
    wobble = plan_wobble(TWIN, SETTINGS, 400, "heating", 35, bounds=(32, 38))
    rig = block({"hot_gain": gain, "hot_dead_time": delay}, sensor={"noise": 0.01})
    control = Control(SETTINGS, 400, TWIN.form)
    found = correction(TWIN, shaken(rig, wobble), control, "heating", wobble.period)
    stored = Estimate((TWIN,), 0.01, {}).with_corrections([found]).as_dict()
    measured = heating_ms(Estimate.from_dict(stored).best)
    true = heating_ms(Twin(Channel(gain, 300, delay), TWIN.cold, 22))
    assert measured.measured and measured.ms == pytest.approx(true.ms, rel=0.06)


def test_a_weak_or_early_answer_to_small_moves_does_not_clear_narrow_bands():
    wobble = plan_wobble(TWIN, SETTINGS, 400, "heating", 35, bounds=(32, 38))
    moves = shaken(block({"hot_gain": 0.25, "hot_dead_time": 20}, sensor={"noise": 0.01}), wobble)
    found = correction(TWIN, moves, Control(SETTINGS, 400, TWIN.form), "heating", wobble.period)
    assert found.gain > 0.9 and found.delay > -2


def test_a_heater_that_never_holds_the_rig_is_not_trusted_to_be_weak():
    feeble = Twin(Channel(0.05, 300, 30), Channel(0.6, 200, 30), 22)
    zones = feeble.margins(Settings(4, 4, 200, 0, 0), 400, [-10])
    assert zones["heating"].ms == pytest.approx(zones["cooling"].ms, rel=0.05)


def test_a_zone_is_held_by_a_slope_or_not_measured_at_all():
    sloping = plan_wobble(TWIN, SETTINGS, 400, "cooling", 25, bounds=(15, 33))
    assert sloping.travel < 0 and np.min(sloping.setpoints(25)) > 15
    assert plan_wobble(TWIN, SETTINGS, 400, "cooling", 50, bounds=(47, 53)) is None
