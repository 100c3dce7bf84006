"""The report's sections on the model of the rig. Each is None where there is no such model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hiltune.analysis.model import Array, Channel
from hiltune.history.records import Campaign, OpenLoopStep
from hiltune.history.store import Store
from hiltune.report import figures, words
from hiltune.report.section import Section
from hiltune.report.thin import campaign_trace, shifted
from hiltune.report.tuning import before_and_after

_CHANNELS = {"hot": "Heating", "cold": "Cooling"}
_READINGS = {"fit": "Least squares", "broida": "Broida"}
_TRIED_BY = {"pulses": "the relay test", "moves": "the set-point moves"}


class _Row(NamedTuple):
    name: str
    channel: Channel
    reading: str = ""
    rmse: float | None = None


_NUMBERS: words.Cells[_Row] = {
    "Channel": lambda row: _CHANNELS[row.name],
    "Reading": lambda row: row.reading,
    "Gain, °C per %": lambda row: words.brief(row.channel.gain),
    "Time constant, s": lambda row: words.brief(row.channel.time_constant),
    "Dead time, s": lambda row: words.brief(row.channel.dead_time),
    "RMS error, °C": lambda row: words.fixed(row.rmse, 3),
}


def identification(store: Store, campaign: Campaign) -> Section | None:
    steps, rows, text = {}, [], []
    for name, step in campaign.identification.items():
        trace, curves = store.trace(step.run_id), {}
        time = np.linspace(0, trace.time[-1] - trace.time[0] if len(trace) else 0, 400)
        for key, channel, rmse in (("fit", step.fit, step.rmse), ("broida", step.broida, None)):
            if channel:
                curves[_READINGS[key]] = time, step_curve(step, channel, time)
                reading = _READINGS[key] + " (used)" * (key == step.used)
                rows.append(_Row(name, channel, reading, rmse))
        if not curves:
            rows.append(_Row(name, step.channel, "Pulses (used)"))
        elif len(trace):
            title = f"{_CHANNELS[name]} at {abs(step.step):g} %"
            steps[title] = shifted(trace, trace.time[0]), curves
        text.append(f"{_CHANNELS[name]}: {step.note}")
    if not rows:
        return None
    figure = figures.identification(steps) if steps else None
    table = words.grid(_NUMBERS, rows, "Channel", "Reading")
    return Section("Identification", text, figure, [table])


def step_curve(step: OpenLoopStep, channel: Channel, time: Array) -> Array:
    """What `channel` makes of an identification step."""
    rise = step.step * (channel.step(time) - channel.step(time - step.length))
    return np.asarray(step.ambient + step.drift * time + rise)


def twin(store: Store, campaign: Campaign) -> Section | None:
    from hiltune.twin.estimation.record import Control
    from hiltune.twin.estimation.rescale import replayed

    if not (campaign.estimate and (best := campaign.twin)):
        return None
    text = [
        f"The twin is a model fitted to what the campaign logged. This one is {best}. "
        f"With no output it rests at {best.ambient:.1f} °C.",
        f"The controller's law: {best.law_in_words}.",
        *([campaign.retune.summary] if campaign.retune else []),
    ]
    figure = None
    done = [r for r in store.runs(campaign.id) if r.kind in _TRIED_BY and r.status == "done"]
    if len(trace := campaign_trace(store, done[-1:])) > 1:
        run = done[-1]
        if run.kind == "pulses":
            trace = replace(trace, setpoint=np.full(len(trace), np.nan))  # it had no effect
        unread = not campaign.read_outputs or np.isnan(trace.heat).all()
        ran = run.settings if unread else None
        control = Control(ran, campaign.procedure.span, best.form) if ran else None
        figure = figures.record(trace, replayed(best, trace, control))
        text.append(f"The chart shows its answer to {_TRIED_BY[run.kind]} that identified the rig.")
    rows = [*map(_Row, _CHANNELS, campaign.model.channels if campaign.model else ())]
    parts = {
        "Heater lag": words.duration(best.heater_lag or None),
        "Cooling lag": words.duration(best.cooler_lag or None),
        "Probe lag": words.duration(best.sensor_lag or None),
        "Second mass": words.fixed(best.mass_ratio or None, 2, "× the first"),
        "Coolant": words.fixed(getattr(best.cold, "coolant", None), 1, "°C"),
        "Valve cycle": words.duration(best.valve_cycle or None),
        "Noise": words.fixed(best.noise, 3, "°C"),
    }
    known = {label: value for label, value in parts.items() if value != words.NOTHING}
    tables = [words.grid(_NUMBERS, rows, "Channel"), words.Grid([*known], [[*known.values()]])]
    return Section("Identification: the twin", text, figure, tables)


def load(store: Store, campaign: Campaign) -> Section | None:
    compared, model = before_and_after(campaign), campaign.twin
    if not compared or model is None:
        return None
    from hiltune.twin.predict import LOAD_STEP, load_response

    test, span = campaign.test, campaign.procedure.span
    responses = {
        label: load_response(model, run.settings, test, span) for label, run in compared.items()
    }
    rows = [
        [
            label,
            words.fixed(response.peak, 2, "°C"),
            "never" if response.recovery_time is None else words.duration(response.recovery_time),
        ]
        for label, response in responses.items()
    ]
    # Cut to where something happens: the simulation runs on for ten integral times.
    recoveries = [response.recovery_time or np.inf for response in responses.values()]
    curves = {}
    for label, response in responses.items():
        shown = response.trace.time <= 2.5 * max(recoveries)
        curves[label] = response.trace.time[shown], response.trace.temperature[shown] - test.target
    text = [
        f"From the model, not measured: at {test.target:g} °C, the rig starts to lose "
        f"{LOAD_STEP:g} % of the heater's power."
    ]
    table = words.Grid(["Settings", "Largest error", "Back in the band after"], rows, ["Settings"])
    return Section("Predicted load response", text, figures.load(curves, test.band), [table])
