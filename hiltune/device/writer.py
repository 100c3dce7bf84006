"""Writes one point at a time: only on change, always read back, and counted."""

import math

from hiltune.device.errors import LinkError, NotHeld, Refused
from hiltune.device.link import ATTEMPTS, WRITE_ONE, Link
from hiltune.device.profile import Profile
from hiltune.device.registers import Register
from hiltune.device.units import Panel
from hiltune.errors import BadInput

# A controller takes a cycle or two of its own to show a new value.
_READ_BACKS = 4
# One that keeps a float in another unit gives it back a few bits off.
_FLOAT_TOLERANCE = 2e-6


class Writer:
    def __init__(self, link: Link) -> None:
        self.nonvolatile_writes = 0
        self._link = link
        self._near_misses: dict[str, tuple[float, float]] = {}

    def write(self, profile: Profile, panel: Panel, name: str, raw: float) -> None:
        register = Register(name, panel.points[name], profile)
        request = _request(profile, panel, register, raw)
        before = found = self._current(register, raw)
        lost = None
        for _ in range(ATTEMPTS):
            if found == raw:
                return
            lost = self._send(request, volatile=panel.points[name].volatile)
            for _ in range(_READ_BACKS):
                if (found := self._current(register, raw)) == raw:
                    return
            if lost is None or found != before:
                break
        else:
            raise LinkError(str(lost))
        what = "ignored" if found == before else "changed"
        raise NotHeld(
            f"The controller {what} a write: its {panel.label(name)} (register "
            f"{register.address}) was set to {panel.text(name, raw)}, but reads back as "
            f"{panel.text(name, found)}. Check its own limits and locks, and the profile's "
            "range and `write_function`.",
            found,
        )

    def as_written(self, raw: dict[str, float]) -> None:
        """Replaces each float that came back a few bits off with the one that was written."""
        for name, (found, written) in self._near_misses.items():
            if raw[name] == found:
                raw[name] = written

    def _current(self, register: Register, wanted: float) -> float:
        found = register.decode(register.fetch(self._link))
        if register.is_float and math.isclose(found, wanted, rel_tol=_FLOAT_TOLERANCE):
            self._near_misses[register.name] = (found, wanted)
            return wanted
        return found

    def _send(self, request: tuple[int, list[int], int], *, volatile: bool) -> LinkError | None:
        """Returns the error if the reply was lost. The write may have been done all the same."""
        lost = None
        try:
            self._link.write(*request)
        except LinkError as error:
            lost = error
        self.nonvolatile_writes += not volatile
        return lost


def _request(
    profile: Profile, panel: Panel, register: Register, raw: float
) -> tuple[int, list[int], int]:
    """The address, words and function that set this point."""
    mode = profile.points.mode
    if register.name == "mode" and not profile.points.mode_written_in_place:
        # Other commands at the same address can reset the controller, so only listed ones go.
        word = mode.word_for(raw)
        if mode.command is None or word not in mode.command.values:
            raise Refused(
                f"The profile has no command for the mode {panel.text('mode', raw)}. "
                "Set it on the front panel."
            )
        function = mode.write_function or profile.write_function or WRITE_ONE
        return mode.command.address, [mode.command.values[word]], function
    try:
        return register.address, register.encode(raw), register.write_function
    except ValueError as error:
        raise BadInput(
            f"{raw:g} does not fit the {panel.label(register.name)} at register "
            f"{register.address}. Check that the profile is the one that the value was read with."
        ) from error
