from dataclasses import replace

import numpy as np
import pytest

from hiltune.analysis.model import Channel
from hiltune.analysis.rules import amigo, simc
from hiltune.settings import PAPER_SPACE, Settings
from hiltune.twin.model import Coil, Twin
from hiltune.twin.objective import Objective
from hiltune.twin.optimise import Caps, Search
from hiltune.twin.predict import holding_outputs, predict_run
from plant_sim.config import SimConfig
from tests.twin.rigs import BLOCK, TEST, block, lived_with, step_up

TWIN = Twin(Channel(1.5, 900, 30), Channel(2, 300, 20), 22)


def config_of(noise):
    """TWIN, as the simulator has it."""
    hot = {"hot_gain": 1.5, "hot_time_constant": 900}
    cold = {"cold_gain": 2, "cold_time_constant": 300}
    return SimConfig(plant=BLOCK | hot | cold, valve={"cycle": 0}, sensor={"noise": noise})


def best(caps=None, space=PAPER_SPACE, twins=(TWIN,), reach=()):
    return Search(Objective(twins, TEST, 400, reach), space, caps or Caps()).optimum()


def ms_of(settings, twin=TWIN):
    return max(zone.ms for zone in twin.margins(settings, 400, [25, 30]).values())


@pytest.fixture(scope="module")
def free():
    return best()


def test_it_beats_the_rules_on_the_grid_and_within_the_caps(free):
    rules = [rule(TWIN.apparent(30), 400) for rule in (simc, amigo)]
    frs = [predict_run(TWIN, settings, TEST, 400).fr for settings in (free.settings, *rules)]
    assert frs[0] < 0.8 * min(frs[1:])
    assert free.within_caps and ms_of(free.settings) <= 2.01
    assert free.settings == PAPER_SPACE.snap(free.settings) == best().settings
    assert free.settings.ti <= 16 * 30


def test_a_lower_cap_on_ms_is_kept():
    assert ms_of(best(Caps(max_sensitivity=1.25)).settings) <= 1.26


def test_the_cap_on_waste_is_kept(free):
    def waste(settings):
        return sum(holding_outputs(TWIN, settings, 400, 25)) - 3 / 1.5

    assert waste(best(Caps(max_waste=3)).settings) <= 3.01 < waste(free.settings)


def test_the_cap_on_overshoot_is_kept(free):
    def overshoot(settings):
        return max(leg.overshoot for leg in predict_run(TWIN, settings, TEST, 400).scores)

    assert overshoot(best(Caps(max_overshoot=0.03)).settings) <= 0.035 < overshoot(free.settings)


def test_a_peak_that_comes_after_the_longest_leg_counts_against_the_cap():
    slow = Settings(60, 9, 480, 5, 5)
    objective, (true, _) = Objective([TWIN], TEST, 400), lived_with(config_of(0), slow)
    assert objective.expect(slow).overshoot < 0.9 * true
    assert objective.most_overshoot(slow) == pytest.approx(true, rel=0.02)


@pytest.mark.parametrize(("noise", "overlap"), [(0.05, 0), (0.1, -5)])
def test_what_noise_wastes_counts_against_the_cap(noise, overlap):
    lively, twin = Settings(1.8, 3, 300, 10, overlap), replace(TWIN, noise=noise)
    _, true = lived_with(config_of(noise), lively)
    objective = Objective([twin], TEST, 400)
    assert objective.waste(lively) < 0.01 < true <= objective.most_waste(lively) < 1.5 * true


def test_a_cap_allows_for_a_rig_that_is_worse_than_every_twin():
    twins = [replace(TWIN, hot=Channel(gain, 900, 30)) for gain in (1.45, 1.35, 1.25) * 2]
    objective, settings = Objective(twins, TEST, 400), Settings(4, 8, 150, 5, 10)
    for most in (Objective.most_overshoot, Objective.most_waste):
        each = [most(Objective([twin], TEST, 400), settings) for twin in twins]
        assert most(objective, settings) > max(each) > min(each)


def test_noise_is_not_passed_on_to_the_outputs():
    twin = Twin(Channel(0.5, 300, 30), Channel(0.6, 200, 20), 22, noise=0.3)
    leg = step_up(block(sensor={"noise": 0.3}), best(twins=[twin]).settings)
    assert max(np.std(leg.heat[-200:]), np.std(leg.cool[-200:])) < 16


def test_doubt_about_the_rig_widens_the_margin():
    stronger = replace(TWIN, hot=Channel(3, 900, 30), cold=Channel(4, 300, 20))
    assert ms_of(best(twins=[TWIN, stronger]).settings, stronger) <= 2.01


def test_pins_stay_and_an_impossible_cap_is_admitted():
    found = best(space=PAPER_SPACE.narrowed({"td": (0, 0), "xp_h": (0.5, 0.5)}))
    assert (found.settings.td, found.settings.xp_h, found.within_caps) == (0, 0.5, False)


def test_each_favour_buys_what_it_names():
    search = Search(Objective([TWIN], TEST, 400), PAPER_SPACE)
    setpoint, balanced, load, energy = map(
        search.optimum, ("setpoint", "balanced", "load", "energy")
    )
    assert setpoint.fr <= min(balanced.fr, load.fr, energy.fr) and setpoint.waste > 5
    assert energy.waste < 0.1 and load.recovery < 0.7 * setpoint.recovery
    assert balanced.waste <= setpoint.waste and balanced.fr <= max(1.05 * setpoint.fr, energy.fr)


def test_ms_is_held_over_the_working_range():
    coil = Twin(TWIN.hot, Coil(5e-4, 20, 16), 22)
    near, far = (best(twins=[coil], reach=ends).settings for ends in ((), (20, 60)))
    at_60 = [max(zone.ms for zone in coil.margins(s, 400, [60]).values()) for s in (near, far)]
    assert at_60[1] <= 2.02 and at_60[0] > 3
