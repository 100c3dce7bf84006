"""Made-up records whose true model is known, and a way to run the commands on them."""

import contextlib
import io
import json
import sys
from dataclasses import dataclass
from unittest import mock

import numpy as np
from scipy.signal import lfilter

from hiltune.cli import main

GAIN, LAG, DELAY, STEP = 0.5, 300, 30, 20


def response(output, gain=GAIN, lag=LAG, delay=DELAY):
    """Of a channel at rest, to an output sampled each second. Shares no code with the fit."""
    keep = np.exp(-1 / lag)
    delayed = np.concatenate((np.zeros(delay), output))[: len(output)]
    return lfilter([0, gain * (1 - keep)], [1, -keep], delayed)


def step_record(length=1800, at=60, noise=0.0, seed=0, step=STEP, **channel):
    time = np.arange(float(length))
    output = np.where(time >= at, float(step), 0.0)
    jitter = noise * np.random.default_rng(seed).standard_normal(length)
    return time, output, 22 + response(output, **channel) + jitter


def levels(*values, each=900):
    return np.repeat(np.array(values, dtype=float), each)


def write(path, header, *columns):
    rows = (",".join(f"{value:.10g}" for value in row) for row in zip(*columns, strict=True))
    path.write_text("\n".join((header, *rows)) + "\n", encoding="utf-8")
    return path


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def refusal(self):
        assert self.status == 2, self.out
        return self.err


def hiltune(*arguments):
    out, err = io.StringIO(), io.StringIO()
    status = 0
    with (
        mock.patch.object(sys, "argv", ["hiltune", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
    return Outcome(status, out.getvalue(), err.getvalue())


def fitted(path, *options):
    return hiltune("identify", path, "--json", "--no-settings", *options).json
