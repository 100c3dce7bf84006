"""Simulated rigs without a socket, and the short identification carried out on them."""

import numpy as np

from hiltune.analysis.model import Sample, StepTest, Trace
from hiltune.experiment.relay.log import Brief, Log
from hiltune.experiment.relay.plan import identify
from plant_sim.config import SimConfig
from plant_sim.rig import Rig

BLOCK = {
    "hot_gain": 0.5,
    "hot_time_constant": 300,
    "hot_dead_time": 30,
    "cold_gain": 0.6,
    "cold_time_constant": 200,
    "cold_dead_time": 20,
}
TEST = StepTest(sample_period=5, max_duration=1800)
BRIEF = Brief(TEST, min_temperature=0, max_temperature=60, hot_step=10, cold_step=10)


def block(plant=None, **tables):
    """A rig with a dead time of 30 s, whose valve is not pulsed unless that is asked for."""
    plant = plant or {}
    shared = {k: v for k, v in BLOCK.items() if "model" not in plant or "dead_time" in k}
    return Rig(SimConfig(plant=shared | plant, **{"valve": {"cycle": 0}} | tables))


def pulse(rig, brief=BRIEF, each_sample=lambda: None):
    """Returns the rough twin and the trace."""

    def sample():
        return Sample(rig.time, round(rig.reading, 2), np.nan, *rig.outputs)

    moves, rows = identify(brief, Log(sample(), brief.first_period), 0.0), []
    rig.set_mode("manual")
    try:
        order = next(moves)
        while True:
            rig.set_output(order.output)
            rows.append((rig.time, round(rig.reading, 2), np.nan, *rig.outputs))
            rig.advance(order.wait)
            each_sample()
            order = moves.send([sample()])
    except StopIteration as end:
        return end.value, Trace.from_rows(rows)


def lived_with(config, settings, test=TEST):
    """The worse leg's true overshoot from rest, and the worse end's waste, of two channels."""
    rig, long = Rig(config), 10 * test.max_duration
    rig.set_settings(**settings.as_dict())
    rig.set_setpoint(test.start)
    rig.record(long, long)
    overshoots, wastes = [], []
    for target, way in ((test.target, 1), (test.start, -1)):
        rig.set_setpoint(target)
        overshoots.append((way * (rig.record(long, 1).temperature - target)).max())
        held = rig.record(long, 1)
        lift = held.temperature.mean() - config.room.temperature
        hot, cold = config.plant.hot_gain, config.plant.cold_gain
        # A pulsed valve does not pass the mean of its output, so the cooling is what balances.
        cool = (held.heat.mean() * hot - lift) / cold
        wastes.append(held.heat.mean() + cool - max(lift / hot, -lift / cold))
    return max(overshoots), max(wastes)


def step_up(rig, settings, test=TEST):
    """A leg from a steady state, as a trace."""
    rig.set_settings(**settings.as_dict())
    rig.record(8 * test.max_duration, test.max_duration)
    rig.set_setpoint(test.target)
    leg = rig.record(test.max_duration, test.sample_period)
    return Trace(leg.time, leg.reading, np.full(len(leg.time), test.target), leg.heat, leg.cool)
