"""A manual output on a controller that must stay in automatic control."""

import pytest

from hiltune.session.lifetime import run_campaign

PLANT = {"hot_gain": 0.8, "hot_time_constant": 2000, "hot_dead_time": 100}
PLANT |= {"cold_gain": 0.6, "cold_time_constant": 2000, "cold_dead_time": 100}
OWN = {"setpoint": 22, "xp_h": 20, "xp_c": 30, "ti": 900, "td": 20}
LAWS = {
    "documented": {},
    "weighted set point": {"setpoint_weight": 0.35},
    "no set-point kick": {"setpoint_weight": 0},
    "velocity form": {"anti_windup": "velocity"},
    "no anti-windup": {"anti_windup": "none"},
    "band by error": {"anti_windup": "clear", "band_by": "error"},
    "a cool band of its own": {"cool_ratio": 2},
    "set point taken at the next scan": {"setpoint_at_scan": True},
    "no integral": {"ti": 0},
    "on/off": {"xp_h": 0, "xp_c": 0},
}


def through_the_set_point(lab_with, controller, work):
    lab = lab_with(
        {"plant": PLANT, "controller": OWN | controller},
        limits={"min_temperature": -10, "max_temperature": 90},
        test={"start": 30, "step": 5, "sample_period": 10, "max_duration": 20000},
        identify={"mode": "closed-loop"},
    )

    def whole(session):
        with session.sampler.guard.asking(), session.sampler.record("pulses"):
            work(session.sampler, lab.simulator.rig)
        return "Done."

    run_campaign(lab.rig, lambda *_: ({"method": "guided"}, whole))
    lab.assert_ended("finished")
    assert not {"mode", "output"} & {write.point for write in lab.simulator.writes}
    return lab


def hold(sampler, rig, output, seconds):
    """The true outputs after the first half minute."""
    sampler.manual(output)
    began, given = sampler.now, []
    while sampler.now < began + seconds:
        sampler.tick(min(10, max((sampler.now - began) / 3, 0.4)))
        assert abs(rig.setpoint - rig.temperature) < 11
        if sampler.now > began + 30:
            given.append(rig.outputs[0] - rig.outputs[1])
    return given


@pytest.mark.parametrize("law", LAWS)
def test_the_output_is_held_while_the_rig_moves(lab_with, law):
    def work(sampler, rig):
        for output in (10, 90, 20, -70, 0, 40):
            given = hold(sampler, rig, output, 400)
            assert given == pytest.approx([output] * len(given), abs=7)
            assert sum(given) / len(given) == pytest.approx(output, abs=4)
        assert rig.peak > 32

    through_the_set_point(lab_with, LAWS[law], work)


@pytest.mark.parametrize("law", ["documented", "no set-point kick", "no anti-windup"])
def test_an_output_beyond_the_controllers_cap_winds_nothing_up(lab_with, law):
    def work(sampler, rig):
        hold(sampler, rig, 10, 100)
        given = hold(sampler, rig, 100, 600)
        assert sum(given) / len(given) > 51
        assert max(hold(sampler, rig, 20, 100)) < 27

    through_the_set_point(lab_with, LAWS[law] | {"max_heat": 55}, work)


@pytest.mark.parametrize("law", ["documented", "weighted set point", "no set-point kick"])
def test_going_back_to_auto_keeps_the_output_and_brings_the_settings_back(lab_with, law):
    def work(sampler, rig):
        own = rig.settings
        hold(sampler, rig, 10, 100)
        hold(sampler, rig, 40, 40)
        assert (sampler.reading.mode, sampler.reading.settings.as_dict()) == ("manual", own)
        assert rig.settings != own
        sampler.auto(round(rig.temperature, 1))
        assert rig.settings == own and sampler.reading.mode == "auto"
        assert rig.outputs == pytest.approx((40, 0), abs=4)

    through_the_set_point(lab_with, LAWS[law], work)


def test_a_steady_output_takes_few_writes(lab_with):
    lab = through_the_set_point(lab_with, {}, lambda sampler, rig: hold(sampler, rig, 0, 3000))
    assert len(lab.simulator.writes) < 60


def test_a_computer_that_dies_leaves_the_rig_under_control(lab_with):
    def work(sampler, rig):
        hold(sampler, rig, 10, 100)
        hold(sampler, rig, 100, 300)
        left_at = rig.setpoint
        rig.advance(20000)
        assert rig.temperature == pytest.approx(left_at, abs=0.3) and rig.peak < left_at + 12

    through_the_set_point(lab_with, {}, work)
