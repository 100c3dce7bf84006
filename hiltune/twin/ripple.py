"""Tells a pulsed valve's ripple from the probe's noise, in what a fit has left unexplained."""

import math
from collections.abc import Sequence

import numpy as np

from hiltune.analysis.model import Array
from hiltune.analysis.noise import noise_level, smooth
from hiltune.twin.model import Twin
from hiltune.twin.record import Stretch

# Controllers are set to round cycle times.
_CYCLES = (0.2, 0.25, 0.5, 1.5, 2.5, *range(1, 61), *range(65, 121, 5))
_BEYOND_CHANCE = 15.0  # noise alone passes this about once in 30,000 records
_FEWEST_ROWS = 20


def ripple_and_noise(
    twin: Twin,
    reference: float,
    record: Sequence[Stretch],
    unexplained: Sequence[Array],
    cycle: float | None,
) -> tuple[float, float]:
    """The valve's cycle, or 0 if none shows, and the noise. A known `cycle` is kept."""
    noise = noise_level(np.concatenate(unexplained))
    cold = twin.apparent(reference).cold
    if cold is None or twin.cold is None:
        return 0.0, noise
    duties = [_duty(stretch, twin.cold.dead_time) for stretch in record]
    shut = np.concatenate(unexplained)[np.concatenate(duties) < 0.005]
    if len(shut) >= 3 * _FEWEST_ROWS:
        noise = min(noise, noise_level(shut))
    if cycle is not None:
        return cycle, noise

    # The phase of the pulses is lost in a gap, so only one stretch can be used.
    k = max(range(len(record)), key=lambda k: float(np.sum(np.sin(np.pi * duties[k]) ** 2)))
    pulsing = (duties[k] > 0.005) & (duties[k] < 0.995)
    if pulsing.sum() < _FEWEST_ROWS:
        return 0.0, noise
    quick = (unexplained[k] - smooth(unexplained[k], 4))[pulsing]
    time, duty = record[k].read_at[pulsing], duties[k][pulsing]
    found = []
    for candidate in _CYCLES:
        omega = math.tau / candidate
        # The first harmonic of a pulse train, as the bath integrates it and the lags damp it.
        wave = np.sin(np.pi * duty) * np.exp(1j * (omega * time - np.pi * duty))
        due = 200 / math.pi * cold.slope / omega
        due /= math.hypot(1, omega * twin.cooler_lag) * math.hypot(1, omega * twin.sensor_lag)
        match = abs(np.vdot(wave, quick))
        seen = 2 * match / float(np.sum(np.abs(wave) ** 2))
        strength = match**2 / (float(np.sum(np.abs(wave * quick) ** 2)) + 1e-18)
        if strength > _BEYOND_CHANCE and candidate < max(twin.delays):
            # Even sampling makes several cycles look alike; the size of the ripple parts them.
            found.append((strength / (1 + abs(math.log(seen / due)) / 5), float(candidate)))
    return max(found, default=(0.0, 0.0))[1], noise


def _duty(stretch: Stretch, dead_time: float) -> Array:
    """The share of its cycle for which the valve was open, as each reading felt it."""
    rates = np.diff(stretch.cool_dose) / np.maximum(np.diff(stretch.time), 1e-9)
    rows = np.searchsorted(stretch.time, stretch.read_at - dead_time) - 1
    return np.asarray(rates[np.clip(rows, 0, len(rates) - 1)] / 100)
