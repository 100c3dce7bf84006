"""What any settings would do on a tuned block, by its twin and on the rig."""

import json
import shutil

import pytest

from hiltune import load_rig, tune
from hiltune.analysis.model import Channel
from hiltune.campaign.apply import apply, recommendation
from hiltune.campaign.predict.compare import predict
from hiltune.campaign.predict.trial import try_on_rig
from hiltune.campaign.previous import latest_of, latest_twin
from hiltune.errors import BadInput
from hiltune.forms import named
from hiltune.history.store import Store
from hiltune.report import prediction_plot
from hiltune.session import lock
from hiltune.session.connection import name_of
from hiltune.session.restore import restore
from hiltune.settings import Settings
from hiltune.twin.model import Twin
from plant_sim.faults import Fault
from tests.campaign.guided.rigs import block
from tests.campaign.rigs import held
from tests.cli.screen import fits_a_screen
from tests.history.sql import sql

OWN = Settings(xp_h=9, xp_c=12, ti=250, td=4, overlap=1)
TRUE = Twin(Channel(0.5, 300, 30), Channel(0.6, 200, 20), 22)
CALM, WILD = "xp_h=4,xp_c=5,ti=200", "xp_h=0.3"


def rig_in(folder):
    return block(folder, controller=OWN.as_dict())


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    with rig_in(folder := tmp_path_factory.mktemp("predict")) as (_, rig):
        return folder, tune(rig.changed(search={"quick": True}))


@pytest.fixture
def folder(tuned, tmp_path):
    return shutil.copytree(tuned[0], tmp_path / "copy")


@pytest.fixture
def off(folder):
    """The rig, with its controller switched off."""
    with rig_in(folder) as (_, rig):
        return rig


def test_it_predicts_beside_the_present_settings_and_writes_nothing(folder, command):
    with rig_in(folder) as (simulator, rig):
        plot = folder / "step.png"
        status, out, said = command(
            "predict", rig.path, "--settings", CALM, "--json", "--plot", plot
        )
        assert (status, simulator.writes) == (0, [])
    found = json.loads(out)
    assert found["settings"] == {"xp_h": 4, "xp_c": 5, "ti": 200, "td": 4, "overlap": 1}
    assert (found["present"]["settings"], found["present"]["last_known"]) == (OWN.as_dict(), False)
    for each in (found, found["present"]):
        zones = TRUE.margins(Settings(**each["settings"]), 400, [25, 30]).values()
        assert each["ms"] == pytest.approx(max(zone.ms for zone in zones), rel=0.1)
    assert found["predicted_fr"] < found["present"]["predicted_fr"]
    assert 0 < found["load"]["peak"] < found["present"]["load"]["peak"]
    assert fits_a_screen(said) and "°C (predicted)" in said and "% = 16 °C" in said
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert len(sql(folder / "hiltune.db", "SELECT id FROM campaigns")) == 1


def test_a_campaigns_proposal_gets_that_campaigns_figures(tuned, off):
    proposed = tuned[1]["proposed"]
    asked = predict(off, Settings(**proposed["settings"])).asked
    assert (asked.predicted_fr, asked.ms) == pytest.approx(
        (proposed["predicted_fr"], proposed["ms"])
    )


@pytest.mark.parametrize("settings", [WILD, "xp_h=1e-6,xp_c=1e-6,ti=1e-9,td=1e6", "td=900"])
def test_unstable_settings_are_named_in_valid_json(off, command, settings):
    status, out, said = command("predict", off.path, "--settings", settings, "--json")
    found = json.loads(out, parse_constant=pytest.fail)
    assert (status, found["stable"], found["ms"], found["settling_time"]) == (0, False, None, None)
    assert "these settings are unstable" in found["warnings"][0] in " ".join(said.split())
    assert fits_a_screen(said) and "Do not use" in said


def test_switched_off_the_present_settings_are_the_last_known(tuned, folder):
    with rig_in(folder) as (_, rig):
        applied = apply(rig, 1, lambda _: True)
        with lock.driving(name_of(rig)):
            assert not predict(rig, CALM).present_was_read
    found = predict(rig, "ti=300")
    assert (found.present.settings, found.present_was_read) == (applied, False)
    assert found.asked.settings.xp_h == applied.xp_h
    assert any("last known: as `apply` wrote them" in each for each in found.warnings)


def test_an_apply_that_was_undone_is_not_the_last_known(folder):
    with rig_in(folder) as (_, rig):
        apply(rig, 1, lambda _: True)
        restore(rig, applied=True)
    assert predict(rig, CALM).present.settings == OWN


def test_with_no_settings_known_the_new_ones_stand_alone(off, command):
    with Store.open(off.history) as store:
        store.update_campaign(1, original=None)
    given = ("--settings", "kp=5,ki=0.025", "--for", "simple-pid", "--plot", off.folder / "a.svg")
    found = json.loads(command("predict", off.path, *given, "--json")[1])
    assert (found["present"], found["entry"]) == (None, {"Kp": 5, "Ki": 0.025, "Kd": 0})
    with pytest.raises(BadInput, match="lacks ti"):
        predict(off, "xp_h=4")


def test_it_warns_far_from_the_test_and_of_an_unconfirmed_model(off):
    def warns(words, **options):
        return any(words in each for each in predict(off, CALM, **options).warnings)

    assert predict(off, CALM, at=35).test.start == 35
    assert warns("25 °C away", at=55) and not warns("away", at=35)
    assert warns("cannot hold 90 °C", at=90)
    assert not warns("unconfirmed")
    with Store.open(off.history) as store:
        proposed = store.campaign(1).proposed.model_copy(update={"unconfirmed": True})
        store.update_campaign(1, proposed=proposed)
    assert warns("unconfirmed") and predict(off, CALM).unconfirmed


def test_a_spelling_keeps_the_rigs_law_and_a_controller_brings_its_own(off):
    in_degrees = predict(off, "band=16,cool_band=20,ti=200", form=named("band"))
    assert in_degrees.asked.forecast == predict(off, CALM).asked.forecast
    assert predict(off, "ki=0.01").asked.settings.xp_c == OWN.xp_c
    gains = "kp=5,ki=0.025,kd=0"
    quick, slow = (predict(off, gains, form=named(f"simple-pid:period={s}")) for s in (1, 40))
    assert quick.entry.values == {"Kp": 5, "Ki": 0.025, "Kd": 0}
    assert quick.under_forms_law and slow.asked.ms > 1.1 * quick.asked.ms
    assert slow.present.ms == quick.present.ms == in_degrees.present.ms


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--settings", "band_h=3"], "cannot take"),
        (["--settings", CALM, "--at", "nan"], "no temperature"),
        (["--settings", CALM, "--campaign", 7], "no campaign 7"),
        (["--settings", CALM, "--db", "absent.db"], "no model of `block`"),
        (["--settings", CALM, "--plot", "step.txt"], "--plot needs"),
    ],
)
def test_bad_input_is_named(off, command, options, words):
    status, _, said = command("predict", off.path, *options)
    assert status == 2 and words in said


def test_a_run_bears_the_prediction_out_and_disturbs_no_default(folder, command):
    sql(folder / "hiltune.db", "UPDATE campaigns SET status = 'stopped'")
    with rig_in(folder) as (simulator, rig):
        before, asked = held(simulator), "xp_h=4.04,xp_c=5,ti=200"
        status, out, said = command("predict", rig.path, "--settings", asked, "--run", "--json")
        assert (status, held(simulator)) == (0, before)
        found = json.loads(out)
        assert found["measured"]["fr"] == pytest.approx(found["predicted_fr"], rel=0.15)
        assert found["settings"] == found["trial"]["best"]["settings"]
        assert found["settings"]["xp_h"] == 4 and "rounded" in said and "New, measured" in said
        assert fits_a_screen(said[said.index("Predicted by") :]) and "--campaign 2" in said
        with Store.open(rig.history) as store:
            chosen = recommendation(rig, store, None).id, latest_twin(rig, store).campaign_id
            assert (*chosen, latest_of(rig, store)[0].id) == (1, 1, 1)
        assert apply(rig, 2, lambda _: True).xp_h == 4
    assert command("report", 2, "--db", rig.history, "--output", folder / "trial.html")[0] == 0


@pytest.mark.parametrize(
    ("settings", "limits", "at", "words"),
    [
        (WILD, {}, None, "unstable"),
        ("xp_h=3,xp_c=5,ti=90", {"max_temperature": 30.8}, None, "limits.max_temperature"),
        (CALM, {"max_output": 25}, None, "limits.max_output"),
        (CALM, {}, 65, "not inside the limits"),
        ("ti=90000", {}, None, "only from"),
    ],
)
def test_a_run_is_refused_before_any_write(folder, settings, limits, at, words):
    with rig_in(folder) as (simulator, rig):
        with pytest.raises(BadInput, match=words):
            try_on_rig(rig.changed(limits=limits), settings, at=at)
        assert not simulator.writes
    assert len(sql(folder / "hiltune.db", "SELECT id FROM campaigns")) == 1


def test_a_run_on_a_rig_that_has_changed_says_so(folder):
    slower = {"hot_time_constant": 600, "cold_time_constant": 400}
    with block(folder, slower, controller=OWN.as_dict()) as (_, rig):
        verdict = try_on_rig(rig, CALM).trial.verdict
    assert verdict.unconfirmed and any("may have changed" in each for each in verdict.warnings)


def test_the_guard_watches_a_run_which_is_never_resumed(folder, command):
    with rig_in(folder) as (simulator, rig):
        simulator.inject(Fault(kind="broken-sensor", at=simulator.rig.time + 300))
        found = try_on_rig(rig, CALM)
        assert (found.trial.status, found.trial.tripped) == ("failed", True)
        assert simulator.rig.outputs == (0, 0)
        assert len(prediction_plot.draw(found).axes) == 6
        status, _, said = command("resume", rig.path)
        assert status == 2 and "no unfinished campaign" in said


def test_a_simplex_campaign_serves_too(lab_with):
    lab = lab_with(search={"max_runs": 1, "baseline": True})
    run = lab.tune()["runs"][0]
    asked = predict(load_rig(lab.path), Settings(**run["settings"])).asked
    assert asked.predicted_fr == pytest.approx(run["fr"], rel=0.1)
