"""Looks at a campaign's samples for a ramp or an actuator that no linear model describes."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from hiltune.analysis.actuators import Cooling, Peak, compressor_cycle, ramp_rate, relay_ripple
from hiltune.analysis.fopdt.fit import fit_channel
from hiltune.analysis.model import Channel, Model, Sample, Trace
from hiltune.durations import spoken
from hiltune.errors import Fault, HiltuneError
from hiltune.history.records import (
    Campaign,
    Json,
    Run,
)
from hiltune.history.store import Store
from hiltune.ranks import Rank
from hiltune.rig.file import Rig
from hiltune.session.session import Session

_LAST_RECORDS = 10  # a whole identification, or the last five runs
_FAR_OFF = 8.0  # as a misfit; twice the worst of 600 simulated rigs without a compressor
_RELAY_LOOK = 300.0  # seconds: ten cycles of a slow relay
_LEAST_WEIGHT = 0.2
_LEAST_RIPPLE = 1 / 8  # of the band
_COMPRESSOR = (
    "The cooling acts like a compressor with minimum on and off times: it ran at its full rate for "
    "{} or more at a time, whatever the output asked. No linear model describes that, so none is "
    "kept. Turn off the controller's cooling output, let the compressor run all the time or not at "
    "all, and tune the heater alone, with identify.cold_step = 0."
)


def compressor_found(run: float) -> HiltuneError:
    """`explain_failure` drops the model, once the controller has been put back."""
    error = HiltuneError(_COMPRESSOR.format(spoken(run)))
    error.fault = Fault.COMPRESSOR
    return error


class Actuators:
    def __init__(self, session: Session) -> None:
        self._session, self._rig, self._sampler = session, session.rig, session.sampler
        self._sampler.guard.heater_cycle = session.stored().heater_cycle
        self._timed_over = 0.0

    @property
    def cycle(self) -> float:
        """The period of a relay heater's ripple, or 0 while none has shown."""
        return self._sampler.guard.heater_cycle

    def check(self, model: Model) -> None:
        """Looks at what has been stored lately. Raises HiltuneError for a compressor."""
        session = self._session
        traces = _lately(session.store, session.id)
        ambient = session.stored().ambient
        run, peak = self._sampler.meanwhile(partial(_cooling, self._rig, traces, model, ambient))
        if run and not _is_explained(session.stored()):
            raise compressor_found(run)
        self._heed_peak(peak)
        for trace in filter(len, traces):
            self.check_ripple(trace, model)
        if not self.cycle and len(whole := Trace.join(traces)):
            self.check_ripple(whole, model)  # each record may be too short to show it

    def check_each_run(self, model: Model) -> None:
        """A Peltier may show in one run, and be lost among others that never drove it so hard."""
        store, ambient = self._session.store, self._session.stored().ambient
        for run in (
            self._session.stored().runs[-_LAST_RECORDS:] * self._sampler.controller.reads_output
        ):
            look = partial(_cooling, self._rig, [store.trace(run.id)], model, ambient)
            self._heed_peak(self._sampler.meanwhile(look)[1])

    def check_whole_record(self, model: Model) -> None:
        """Pauses split the record, and a compressor may show only across them."""
        store, stored = self._session.store, self._session.stored()
        if stored.estimate and stored.estimate.misfit > _FAR_OFF and not stored.settings_in_force:
            whole = [store.trace(run.id) for run in store.runs(stored.id)]
            look = partial(_cooling, self._rig, whole, model, stored.ambient)
            if run := self._sampler.meanwhile(look)[0]:
                raise compressor_found(run)

    def _heed_peak(self, peak: Peak | None) -> None:
        stored = self._session.stored()
        if peak and peak.sure and stored.cooling_peak is None and not _is_explained(stored):
            self._session.note(cooling_peak=peak.output)
            self._session.warn(Rank.UNSAFE.of(_peltier(peak)))

    def look_for_a_relay(self, model: Model) -> None:
        """Stays at rest for enough of a relay's cycles to show them, if the heater works alone."""
        sampler = self._sampler
        if self.cycle or sampler.latest.cool or not sampler.controller.reads_output:
            return
        with sampler.record("settle"):
            end = sampler.now + _RELAY_LOOK
            while sampler.now < end and not sampler.guard.near_limit:
                sampler.tick(min(self._rig.test.sample_period, _RELAY_LOOK / 100))
            self.check_ripple(sampler.trace(), model)

    def check_ripple(self, trace: Trace, model: Model) -> None:
        test = self._rig.test
        if self.cycle and (np.ptp(trace.setpoint) or np.ptp(trace.time) <= self._timed_over):
            return
        ripple = relay_ripple(trace, model.hot, _LEAST_RIPPLE * test.band, self.cycle)
        if not ripple:
            return
        # The first sight may be among pulses, which blur the period.
        self._timed_over = float(np.ptp(trace.time)) if self.cycle else 0.0
        self._sampler.guard.heater_cycle = ripple.period
        alias = " (or less, if samples are too far apart to follow it)" * (test.sample_period > 10)
        caution = (
            f"The temperature has a ripple of ±{ripple.amplitude:.2f} °C or more with a period of "
            f"{ripple.period:.0f} s{alias}, as from a heater switched by a relay. It counts in FR, "
            "though a leg ends once its mean has settled. No settings "
            "remove the ripple: give the heater a shorter cycle time, 2 s or less with a "
            "solid-state relay, and tune again."
        )
        self._session.note(heater_cycle=ripple.period, rig_cautions=[caution])

    def check_ramp(self, leg: Trace, before: Sample, model: Model) -> None:
        """Raises HiltuneError if the leg shows a ramp long enough to change the best settings."""
        ends, settings = (before.setpoint, float(leg.setpoint[-1])), self._sampler.reading.settings
        if min(settings.xp_h, settings.xp_c if leg.cool.any() else 1) <= 0:
            return  # on/off outputs show no set point
        twin = self._sampler.guard.twin
        if twin and twin.form.setpoint_weight < _LEAST_WEIGHT:
            return  # the integral alone makes its output creep, so the fit of the law must decide
        law = self._sampler.law._replace(max_heat=twin.form.max_heat if twin else 100.0)
        rate = ramp_rate(leg, (before.heat, before.cool), ends, law)
        if rate:
            self.heed_ramp(rate, model)

    def heed_ramp(self, rate: float, model: Model) -> None:
        """`rate` is in °C a second."""
        found = f"The controller's set-point ramp is on, at about {60 * rate:.2g} °C a minute"
        cure = "Turn off its ramp (or set-point rate limit)"
        if self._rig.test.step / rate > model.dead_time / 2:
            raise HiltuneError(
                f"{found}: the output follows a set point that creeps toward the one written. "
                f"Settings found so would be wrong for a step or a load. {cure}, and tune again."
            )
        if self._session.stored().ramp is None:
            self._session.note(ramp=60 * rate)
            self._session.warn(f"{found}, which adds a little to every FR. {cure} to avoid that.")


def explain_failure(rig: Rig, campaign: Campaign) -> Campaign:
    """Names the cooler, if it is why a campaign failed. The rig is safe by now, so time is free."""
    if campaign.status != "failed":
        return campaign
    with suppress(HiltuneError), Store.open(rig.history, create=False) as store:
        traces, reason = _lately(store, campaign.id), campaign.reason or ""
        changes: Json = {}
        run, peak = _cooling(rig, traces, campaign.model, campaign.ambient)
        if traces and not run:  # a compressor surprises the guard, and each pause splits the record
            whole = [store.trace(each.id) for each in store.runs(campaign.id)[-_LAST_RECORDS:]]
            run = _cooling(rig, whole, campaign.model, campaign.ambient)[0]
        if run or campaign.fault == Fault.COMPRESSOR:
            text, changes = (
                _COMPRESSOR.format(spoken(run)) if run else reason,
                {"model": None, "twin": None, "fault": Fault.COMPRESSOR},
            )
        elif peak and (peak.sure or campaign.tripped):
            text = _peltier(peak)
        else:
            return campaign
        if text not in reason:
            sure = run or (peak and peak.sure)
            reason = f"{text} It ended so: {reason}" if sure else f"{reason} {text}"
        warned = campaign.cooling_peak is not None and not run
        warnings = [*campaign.warnings, *[text] * (not warned)]
        store.update_campaign(campaign.id, reason=reason, warnings=warnings, **changes)
        return store.campaign(campaign.id)
    return campaign


def _is_explained(campaign: Campaign) -> bool:
    """A twin has no compressor or Peltier, and one event set aside hides no fault that recurs."""
    found = campaign.estimate
    return bool(found and found.explains and len(found.disturbed) < 2)


def _peltier(peak: Peak) -> str:
    cure = (
        f"cap cooling at {peak.output:.0f} % with the controller's own output limit, or with "
        "limits.max_output, check the heat sink, and tune again."
    )
    if peak.sure:
        return (
            f"Cooling gets weaker above an output of about {peak.output:.0f} %, as a Peltier "
            f"element does when it heats itself. The model does not allow for that: {cure}"
        )
    return f"Cooling worked earlier, at lower outputs. If it is a Peltier that heats itself, {cure}"


def _spells(store: Store, campaign_id: int) -> list[list[Run]]:
    """The records, split at each break. A void one may hold a fault, so it ends its spell."""
    spells: list[list[Run]] = [[]]
    for run in store.runs(campaign_id):
        last = spells[-1][-1] if spells[-1] else None
        if last and (last.status == "void" or last.ended != run.started):
            spells.append([])
        spells[-1].append(run)
    return spells


def _lately(store: Store, campaign_id: int) -> list[Trace]:
    if store.campaign(campaign_id).settings_in_force:
        return []  # outputs that were worked out show nothing about an actuator
    return [store.trace(run.id) for run in _spells(store, campaign_id)[-1][-_LAST_RECORDS:]]


def _cooling(
    rig: Rig, traces: Sequence[Trace], model: Model | None, ambient: float | None
) -> tuple[float | None, Peak | None]:
    """A compressor's shortest run and a Peltier's peak, where they show."""
    trace = Trace.join(traces)
    trace = trace.rows(np.isfinite(trace.temperature + trace.heat + trace.cool))
    if not trace.cool.any() or not (hot := model.hot if model else _before_cooling(trace)):
        return None, None
    delay = max(model.dead_time if model else hot.dead_time, rig.test.sample_period)
    if np.ptp(trace.time) < 4 * delay:
        return None, None
    if np.ptp(trace.time) > 12 * delay:
        trace = trace.rows(trace.time > trace.time[0] + 2 * delay)  # it answers unrecorded outputs
    room = float(trace.temperature[0]) if ambient is None else ambient
    valve, whole = rig.valve_cycle or 0, Cooling(trace, hot, max(5, delay / 12))
    cycles = (compressor_cycle(each, hot, valve) for each in traces if len(each))
    run = next(filter(None, cycles), None) or whole.compressor_run(room, 2 * delay, valve)
    return run, None if run else Cooling(trace, hot, delay / 2).peak(1.6 * delay)


def _before_cooling(trace: Trace) -> Channel | None:
    early = trace.rows(np.cumsum(trace.cool) == 0)
    with suppress(HiltuneError):
        hot = fit_channel(early.time, early.heat, early.temperature).channel
        return hot if hot.gain > 0 else None
    return None
