import numpy as np
import pytest

from hiltune.analysis.fopdt.replay import unexplained
from hiltune.analysis.model import Channel, Model, Trace
from tests.twin.rigs import block

MODEL = Model(Channel(0.5, 300, 30), Channel(0.6, 200, 20))


def run_of(plant):
    rig = block(plant, sensor={"noise": 0.05}, controller={"xp_h": 3, "xp_c": 5, "ti": 250})
    rig.set_setpoint(25)
    rig.advance(9000)
    parts = []
    for setpoint, seconds in ((25, 60), (30, 900), (25, 900)):
        rig.set_setpoint(setpoint)
        began, leg = rig.time, rig.record(seconds, 4)
        columns = (began + leg.time, leg.reading, 0 * leg.time + setpoint, leg.heat, leg.cool)
        parts.append(Trace(*(np.asarray(each[:-1]) for each in columns)))
    return Trace.join(parts)


def test_the_true_model_leaves_only_noise():
    assert unexplained(MODEL, run_of({}), 9060) < 0.1


@pytest.mark.parametrize("plant", [{"hot_gain": 0.9}, {"heater_exponent": 0.6}])
def test_a_heater_that_is_far_stronger_than_its_step_showed_is_left_over(plant):
    assert unexplained(MODEL, run_of(plant), 9060) > 0.25
