"""How much of a logged run a first-order model of each channel leaves unexplained."""

import numpy as np

from hiltune.analysis.fitting import project, usual_size
from hiltune.analysis.fopdt.drive import Drive
from hiltune.analysis.model import Model, Trace
from hiltune.analysis.signals import noise_level


def unexplained(model: Model, trace: Trace, since: float) -> float:
    """In °C beyond the noise. The rig rested before `since`. A drift is not held against it."""
    trace = trace.rows(np.isfinite(trace.temperature + trace.heat + trace.cool))
    time, left = trace.time - trace.time[0], trace.temperature.copy()
    resting, others = trace.time < max(since, trace.time[1]), [np.ones(len(time)), time]
    # A controller moves its output between the samples, but a new set point moves it at one.
    stepped = np.diff(trace.setpoint, prepend=np.nan) != 0
    moments = time - np.diff(time, prepend=0) / 2 * ~stepped
    for channel, output in zip(model.channels, (trace.heat, -trace.cool), strict=False):
        if len(drive := Drive.of(moments, output, float(output[resting].mean()))):
            left -= channel.gain * drive.response(channel.time_constant, time - channel.dead_time)
        others.append(np.exp(-time / channel.time_constant))
    residual = project(np.column_stack(others), left)[1]
    return float(np.sqrt(max(usual_size(residual) ** 2 - noise_level(residual) ** 2, 0.0)))
