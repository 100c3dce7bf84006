"""Reads a profile's points one by one, and judges whether they make sense."""

import math
from dataclasses import dataclass

from hiltune.device.errors import Refused
from hiltune.device.link import Link
from hiltune.device.points import CONFIGURATION, MANUAL_OUTPUTS, RAW_LIMITS, Code, Temperature
from hiltune.device.profile import Profile, TemperatureUnit
from hiltune.device.registers import Register
from hiltune.device.units import TEMPERATURES, Panel, Units

_REMOTE = ("remote_setpoint", "setpoint_source")
_OUTPUTS = (*MANUAL_OUTPUTS, "output", "heat", "cool")
_COLDEST, _HOTTEST = -273.15, 2500.0
_MOST_DECIMALS = 4
# With its words swapped, a round float is not 0 but far smaller than this.
_TINY = 1e-9
# What a controller works out can be left with a speck of rounding where 0 is meant.
_TINY_IF_LIVE = {"temperature": 1e-30} | dict.fromkeys(_OUTPUTS, 0.0)


@dataclass(frozen=True)
class Survey:
    """`nonsense` says by point what is wrong with it, and `unit_problem` why °C or °F is unsure."""

    profile: Profile
    panel: Panel
    words: dict[str, list[int]]
    raw: dict[str, float]
    nonsense: dict[str, str]
    unit_problem: str | None
    doubted: bool = False

    @property
    def unusable(self) -> bool:
        """An impossible temperature alone may be the sensor, and must not prevent a restore."""
        return self.doubted or bool(self.nonsense.keys() - {"temperature"})


def survey(profile: Profile, link: Link, stated_unit: TemperatureUnit | None) -> Survey:
    registers = {name: Register(name, point, profile) for name, point in profile.points.given()}
    words = {name: found for name, each in registers.items() if (found := _fetch(each, link))}
    raw = {name: registers[name].decode(found) for name, found in words.items()}
    if not all(name in raw for name in _REMOTE):
        # A remote set point is an option that a controller may be built without.
        profile = profile.without(*_REMOTE)
    unit, unit_problem = _temperature_unit(profile, raw, stated_unit)
    time_unit = profile.points.time_unit
    decimals = raw.get("decimals", 0)
    units = Units(
        unit,
        int(decimals) if 0 <= decimals <= _MOST_DECIMALS else 0,
        (time_unit and time_unit.word_for(raw.get("time_unit", math.nan))) or "s",
    )
    panel = Panel(profile, units)
    verdicts = {name: _judge(panel, name, raw) for name in panel.points}
    nonsense = {name: complaint(panel, name, why) for name, why in verdicts.items() if why}
    return Survey(profile, panel, words, raw, nonsense, unit_problem)


def complaint(panel: Panel, name: str, why: str) -> str:
    return f"The {panel.label(name)} at register {panel.points[name].address} {why}."


def reported_fault(panel: Panel, raw: dict[str, float]) -> str | None:
    """What the device itself says is wrong with its sensor."""
    status, temperature = panel.points.get("sensor"), panel.points["temperature"]
    if isinstance(status, Code) and "sensor" in raw and raw["sensor"] != status.values["ok"]:
        return f"the controller reports a sensor fault ({panel.text('sensor', raw['sensor'])})"
    if isinstance(temperature, Temperature) and "temperature" in raw:
        for word, code in temperature.faults.items():
            # A manual gives such codes in hexadecimal, whether or not the register is signed.
            if raw["temperature"] in (code, code - (1 << 16 * temperature.size)):
                return f"the controller reports a sensor fault ({word})"
    return None


def implausible(panel: Panel, name: str, raw: float) -> str | None:
    """Why this point cannot have this value."""
    point = panel.points[name]
    if isinstance(point, Code):
        # Makers have more kinds of sensor fault than a profile lists.
        if name == "sensor" or point.word_for(raw):
            return None
        known = ", ".join(f"{code} ({word})" for word, code in point.values.items())
        return f"reads {raw:g}, which is none of {known}"
    shown = panel.scales[name].shown(raw)
    if not math.isfinite(raw) or 0 < abs(raw) < _TINY_IF_LIVE.get(name, _TINY):
        return f"reads {raw:.3g}, which is no real value"
    if not panel.scales[name].holds(shown):
        return f"reads {panel.text(name, raw)}, outside {panel.range_text(name)}"
    if not _possible(panel, name, shown):
        return f"reads {panel.text(name, raw)}, which is impossible"
    if name == "temperature" and raw and raw in RAW_LIMITS[point.type]:
        return f"reads {panel.text(name, raw)}, the very end of its scale"
    return None


def _possible(panel: Panel, name: str, shown: float) -> bool:
    if name in TEMPERATURES:
        return _COLDEST <= panel.units.to_celsius(shown) <= _HOTTEST
    if name in _OUTPUTS:
        return abs(shown) <= 110  # Some makers let an output run a little past full.
    if name in CONFIGURATION:
        return 0 <= shown <= _MOST_DECIMALS
    return name == "overlap" or shown >= 0


def _judge(panel: Panel, name: str, raw: dict[str, float]) -> str | None:
    if name not in raw:
        return "cannot be read: the controller has no such register"
    if name == "temperature" and reported_fault(panel, raw):
        return None
    return implausible(panel, name, raw[name])


def _fetch(register: Register, link: Link) -> list[int] | None:
    if not 0 <= register.address <= 0x10000 - register.size:
        return None
    try:
        return register.fetch(link)
    except Refused:
        return None


def _temperature_unit(
    profile: Profile, raw: dict[str, float], stated: TemperatureUnit | None
) -> tuple[TemperatureUnit, str | None]:
    known, source = profile.temperature_unit, "its profile"
    if point := profile.points.temperature_unit:
        word = point.word_for(raw.get("temperature_unit", math.nan))
        if word is None:
            return stated or "C", None  # The point is itself reported as nonsense.
        known, source = ("F" if word == "F" else "C"), f"its register {point.address}"
    if known and stated and known != stated:
        return known, (
            f'The rig file has temperature_unit = "{stated}", but the controller talks in '
            f"°{known}, by {source}, whatever its display shows. Remove that line."
        )
    if unit := known or stated:
        return unit, None
    return "C", (
        "Neither the profile nor the controller can tell °C from °F, and a wrong guess would "
        'turn 30 °C into 86 °C. Set temperature_unit = "C" or "F" under [connection] in the '
        "rig file: the unit on the wire, which may not be the one on the display."
    )
