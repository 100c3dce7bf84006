"""Everything that says how the plant behaves must agree with its equations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hiltune.analysis.fopdt.drive import Drive
from hiltune.analysis.fopdt.shape import Shape
from hiltune.analysis.model import Channel
from hiltune.twin import kernels, physics
from hiltune.twin.characteristic import Characteristic
from hiltune.twin.model import Coil, Twin

PARTS = {"heater_lag": 20, "cooler_lag": 5, "sensor_lag": 8, "mass_ratio": 0.7, "mass_time": 150}
COLDS = {"two-channel": Channel(0.8, 300, 0), "coil": Coil(1e-4, 0, 8), "none": None}
HOT = Channel(1.2, 500, 0)


@pytest.fixture(params=COLDS)
def twin(request):
    return Twin(HOT, COLDS[request.param], 21, radiation=0.6, **PARTS)


def test_the_compiled_step_solves_them(twin):
    state, plant = physics.resting(twin, 30.0, 10.0, 5.0), kernels.plant_of(twin, 1.0)
    assert kernels.resting(plant, 30.0, 10.0, 5.0) == pytest.approx(state)
    exact = solve_ivp(
        lambda _, x: physics.rates(twin, physics.State(*x), 60, 25), (0, 200), state, rtol=1e-8
    )
    for _ in range(200):
        state = kernels.advance(plant, state, 60.0, 25.0, 0.0)
    assert state == pytest.approx(exact.y[:, -1], abs=0.005)


@pytest.mark.parametrize("temperature", [14, 45])
def test_the_holding_output_balances_them(twin, temperature):
    twin = Twin(twin.hot, twin.cold or Channel(1, 1, 0), 21, heater=Characteristic(10, 1.5))
    twin = replace(twin, radiation=0.6)
    output = twin.least_output(temperature)
    surplus = physics.imbalance(twin, temperature, max(output, 0), max(-output, 0))
    assert surplus == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("temperature", [14, 45])
def test_the_frequency_responses_are_their_linearisation(twin, temperature):
    holding, omega = twin.least_power(temperature), np.array([1e-3, 1e-2, 1e-1])
    powers = (max(holding, 0), max(-holding, 0) * bool(twin.cold))
    rest = np.array([*physics.resting(twin, temperature, *powers), *powers])

    def rates(x):
        return np.array(physics.rates(twin, physics.State(*x[:7]), *x[7:]))

    slopes = np.column_stack(
        [(rates(rest + nudge) - rates(rest)) / 1e-6 for nudge in 1e-6 * np.eye(9)]
    )
    readings = [
        np.linalg.solve(1j * w * np.eye(7) - slopes[:, :7], slopes[:, 7:])[-1] for w in omega
    ]
    hot, cold = twin.responses(omega, temperature, cautious=False)
    assert np.array(readings) == pytest.approx(np.column_stack((hot, -cold)), rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("part", [{}, {"heater_lag": 20}, {"mass_ratio": 0.7, "mass_time": 150}])
def test_the_shapes_that_logs_are_fitted_with_solve_them_exactly(part):
    twin, time = Twin(HOT, None, 21, **part), np.linspace(0, 2000, 41)
    shape = Shape(((HOT.time_constant, 0.0),), second=twin.heater_lag)
    if twin.mass_ratio:  # a second mass makes two lags side by side
        total = HOT.time_constant * (1 + twin.mass_ratio) + twin.mass_time
        quick, slow = sorted(np.roots([1, -total, HOT.time_constant * twin.mass_time]))
        shape = Shape(((slow, 0.0),), quick, share=(twin.mass_time - quick) / (slow - quick))
    exact = solve_ivp(
        lambda _, x: physics.rates(twin, physics.State(*x), 30, 0),
        time[[0, -1]],
        physics.resting(twin, 21.0, 0.0, 0.0),
        "LSODA",
        time,
        rtol=1e-8,
    )
    step = Drive(np.array([0.0]), np.array([30.0]))
    assert 21 + HOT.gain * shape.response(0, step, time) == pytest.approx(exact.y[-1], abs=0.005)


def test_the_first_rate_is_what_an_output_adds_to_the_holding_one(twin):
    holding = twin.least_output(45)
    assert physics.first_rate(twin, 45, holding, 0) == pytest.approx(0, abs=1e-6)
    assert physics.first_rate(twin, 45, holding + 10, 0) == pytest.approx(10 * HOT.slope, rel=1e-3)


def test_insulation_does_not_slow_the_time_scale_of_a_rig():
    usual, insulated = (Twin(Channel(2 * n, 500 * n, 1), None, 21) for n in (1, 10))
    assert insulated.apparent_dead_time == pytest.approx(usual.apparent_dead_time)
