"""Reads a table of times and temperatures, such as a programme's."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hiltune.analysis.model import Array
from hiltune.errors import BadInput
from hiltune.logs.log import read_log
from hiltune.logs.options import Options


@dataclass(frozen=True, eq=False)
class Curve:
    time: Array  # seconds from the first row, never going back
    temperature: Array  # °C
    notes: list[str]


def read_curve(
    path: Path, time: str | int | None = None, temperature: str | int | None = None
) -> Curve:
    """A rig will follow this, so a cell that cannot be read is refused, not skipped."""
    options = Options(
        time=None if time is None else str(time),
        temperature=None if temperature is None else str(temperature),
    )
    labels = {"time": "time_column", "temperature": "temperature_column"}
    log = read_log(path, options, sampled=False, labels=labels)
    if log.warnings:
        raise BadInput(f"{path} cannot be followed as it is. {log.warnings[0]} Correct the file.")
    known = ~np.isnan(log.temperature)
    if known.sum() < 2:
        raise BadInput(f"{path} has only one temperature. A curve needs two or more.")
    if not known[[0, -1]].all():
        raise BadInput(
            f"{path} has a time with no temperature in its first or last row. "
            "Fill it in, or remove the row."
        )
    notes = [f"{key.capitalize()}: {choice}." for key, choice in log.choices.items()]
    return Curve(log.time[known] - log.time[known][0], log.temperature[known], notes + log.notes)
