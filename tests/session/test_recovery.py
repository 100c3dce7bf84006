"""Signals and kills, sent to real processes."""

import json
import threading
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM

import pytest

import hiltune
from plant_sim.device import CLOCK


def killed(lab, moment, after=12):
    lab.signal_at(moment, SIGKILL, after=after)
    assert lab.start("tune").wait() == -SIGKILL
    assert lab.ending[0] == "running" and lab.state != lab.original


@pytest.mark.parametrize(
    ("number", "moment"), [(SIGINT, 2), (SIGTERM, "hot step"), (SIGHUP, "rest")]
)
def test_a_signal_stops_the_campaign_and_puts_the_controller_back(lab, number, moment):
    lab.signal_at(moment, number, after=12)
    assert lab.start("tune", "--json").wait() == 1
    assert json.loads(lab.process.stdout)["status"] == "stopped"
    lab.assert_ended("stopped")
    assert lab.rows("SELECT count(*) FROM runs WHERE status = 'void'") == [(1,)]


def test_further_signals_cannot_interrupt_the_way_out(lab):
    def signal_at_every_request(request):
        lab.process.signal(SIGINT)
        lab.process.signal(SIGTERM)

    lab.at(1, lambda: lab.simulator.watch(signal_at_every_request), after=12)
    assert lab.start("tune").wait() == 1
    lab.assert_ended("stopped")
    assert "Traceback" not in lab.process.stderr


def test_a_stop_while_the_link_is_lost_still_waits_to_put_the_controller_back(lab):
    stop = threading.Event()
    lab.fault_at("hot step", "outage", after=12, wall_seconds=0.4)
    lab.at("hot step", stop.set, after=12)
    lab.tune(stop=stop)
    lab.assert_ended("stopped")


@pytest.mark.parametrize("at_scan", [False, True], ids=["at once", "set point taken at a scan"])
@pytest.mark.parametrize(("moment", "after"), [(1, 6), ("hot step", 6)])
def test_a_stop_in_mid_move_leaves_no_wound_up_integral(lab_with, moment, after, at_scan):
    start = {"xp_h": 2, "xp_c": 2, "ti": 60, "td": 0}
    plant = {"controller": {"xp_h": 30, "xp_c": 30, "ti": 300, "setpoint_at_scan": at_scan}}
    lab, stop = (
        lab_with(plant, search={"start": start}, identify={"hot_step": 35}),
        threading.Event(),
    )
    lab.at(moment, stop.set, after=after)
    lab.tune(stop=stop)
    lab.assert_ended("stopped")
    assert max(lab.simulator.rig.outputs) < 2
    lab.simulator.advance(200)
    assert lab.simulator.rig.temperature < 25


def test_an_error_in_hiltune_takes_the_same_way_out(lab):
    def progress(now):
        if now.phase == "step down":
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        lab.tune(progress=progress)
    lab.assert_ended("failed", "ZeroDivisionError")


@pytest.mark.parametrize("moment", ["hot step", 1])
def test_restore_after_a_kill(lab, command, moment):
    killed(lab, moment)
    assert "hiltune restore" in command("check", lab.path)[1]
    assert "hiltune restore" in command("tune", lab.path, "--dry-run")[2]
    assert command("restore", lab.path)[0] == 0
    lab.assert_ended("interrupted")
    writes = len(lab.simulator.writes)
    assert command("restore", lab.path)[0] == 0
    assert len(lab.simulator.writes) == writes


def test_a_kill_at_each_write_of_the_first_steps_and_of_restore(lab):
    def kill_at_write(count):
        def see(request):
            nonlocal count
            if request[0] in (6, 16) and int.from_bytes(request[1:3]) != CLOCK:
                count -= 1
                if count == 0:
                    lab.process.signal(SIGKILL)

        lab.simulator.watch(see)

    for count in (1, 2, 3):
        kill_at_write(count)
        assert lab.start("tune").wait() == -SIGKILL
        kill_at_write(1)
        assert lab.start("restore").wait() == -SIGKILL
        hiltune.restore(lab.rig)
        lab.assert_ended("interrupted")


@pytest.mark.parametrize(
    ("moment", "changes", "left"),
    [
        (1, {"ti": 333, "setpoint": 21}, {"ti": 333, "setpoint": 2100}),
        ("hot step", {"output": 0}, {"drive": ("manual", 0)}),
    ],
)
def test_restore_leaves_a_persons_later_changes(lab, command, moment, changes, left):
    killed(lab, moment)
    lab.inject("front-panel", changes=changes)
    status, output, _ = command("restore", lab.path)
    assert status == 0 and "so they stay" in output
    lab.assert_ended("interrupted", **left)


def test_resume_keeps_every_scored_run(lab):
    killed(lab, 2)
    first = lab.scores[0]
    campaign = lab.resume()
    lab.assert_ended("finished")
    kept, void, repeat = campaign["runs"]
    assert (kept["fr"], void["fr"]) == (first, None)
    assert repeat["fr"] and repeat["settings"] == void["settings"]
    assert lab.rows("SELECT count(*) FROM runs WHERE kind = 'hot step'") == [(1,)]
    assert campaign["nonvolatile_writes"] >= lab.simulator.nonvolatile_writes


def test_a_new_campaign_does_not_take_leftovers_for_the_originals(lab):
    killed(lab, 1)
    campaign = lab.tune()
    lab.assert_ended("finished")
    assert campaign["original"] == {"xp_h": 9, "xp_c": 8, "ti": 77, "td": 2, "overlap": 0}
    assert lab.rows("SELECT status FROM campaigns") == [("interrupted",), ("finished",)]


def test_leftovers_are_found_at_a_new_address_but_not_in_another_controller(lab_with):
    lab, moved, stranger = lab_with(), lab_with(), lab_with({"controller": {"mode": "manual"}})
    killed(lab, "hot step")
    lab.edit(connection={"port": stranger.simulator.port})
    stranger.inject("front-panel", changes={"ti": 333})
    with pytest.raises(hiltune.NeedsPerson, match="may be another controller"):
        hiltune.restore(lab.rig)
    lab.edit(connection={"port": moved.simulator.port})
    moved.inject("front-panel", changes={"mode": "manual", "output": 10})
    assert hiltune.restore(lab.rig).changed
    assert moved.state == moved.original and stranger.simulator.writes == []
    assert lab.ending[0] == "interrupted"


def test_two_campaigns_cannot_drive_one_controller(lab_with, command):
    lab, held, release = lab_with(connection={"timeout": 60}), threading.Event(), threading.Event()
    lab.at("hot step", lambda: held.set() or release.wait(60), after=12)
    first = lab.start("tune")
    assert held.wait(60)
    try:
        lab.edit(connection={"host": "localhost"})
        for arguments in (["tune", "--db", lab.folder / "other.db"], ["restore"]):
            status, _, errors = command(*arguments, lab.path)
            assert status == 1 and "already driving" in errors
        assert lab.ending[0] == "running"
    finally:
        first.signal(SIGTERM)
        release.set()
    assert first.wait() == 1
    lab.assert_ended("stopped")


def test_a_controller_found_far_from_its_set_point_is_taken_over_gently(lab):
    """Put back in auto just after the cold step, it has the whole error in its integral."""
    stop = threading.Event()
    lab.tune(stop=stop, progress=lambda now: now.phase == "cold pulse" and stop.set())
    coldest = lab.simulator.rig.temperature
    assert lab.resume()["status"] == "finished"
    assert coldest < 18 and lab.simulator.rig.trough > coldest - 0.5


def test_a_killed_campaign_does_not_pass_for_a_running_one(lab, command):
    killed(lab, 1)
    assert "it has died" in command("history", "--db", lab.history)[2]
    said = command("check", lab.path)[1]
    assert "Not ready" in said and "hiltune resume" in said and "hiltune tune" not in said
    command("restore", lab.path)
    assert "it has died" not in command("history", "--db", lab.history)[2]
