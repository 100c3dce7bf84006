"""Each fault in words: what was seen, and only those causes that the record leaves open."""

from hiltune.device.survey import Alarming
from hiltune.durations import spoken
from hiltune.errors import Fault, HiltuneError, Surprise, Trip
from hiltune.ranks import Rank

_WATER_BOILS = (88.0, 103.0)  # °C, from a high plateau to a brine
_LIMIT_KEYS = {1: "max_temperature", -1: "min_temperature"}
WIRING = "Heating and cooling may be wired the wrong way round."


def channel(sign: int) -> str:
    return "heating" if sign > 0 else "cooling"


def suspects(sign: int, temperature: float = 0.0) -> str:
    if sign < 0:
        return (
            "Check that the coolant flows and is colder than the bath, that the heater is not "
            "stuck on, and that the stirrer runs and the probe is in the bath."
        )
    boiling = bool(_WATER_BOILS[0] < temperature < _WATER_BOILS[1])
    return (
        "A bath of water is probably boiling, and can get no warmer. " * boiling
        + "Check that the heater has power, the stirrer runs and the probe is in the bath. "
        + "Take care: the bath may be far hotter than it reads."
    )


def for_a_weak_rig(sign: int) -> str:
    key = "hot_step" if sign > 0 else "cold_step (or set it to 0 for a heat-only rig)"
    return f"For a weak or slow rig, raise test.max_duration or identify.{key}."


def broken_sensor(fault: str) -> Trip:
    if isinstance(fault, Alarming):
        return Trip(
            Fault.ALARM,
            f"{fault[0].upper()}{fault[1:]}.",
            "Put its cause right, and clear it on the panel. It may be the probe, or a watchdog "
            "that stopped the bath when hiltune was cut off.",
        )
    return Trip(Fault.SENSOR, f"The sensor is broken: {fault}.", "Check the probe and its wiring.")


def limit(sign: int, bound: float, temperature: float, *, passed: bool) -> Trip:
    key = _LIMIT_KEYS[sign]
    seen = "has reached" if passed else "would within a dead time pass"
    source = "heater, or heat" if sign > 0 else "valve, or cold"
    return Trip(
        Fault.LIMIT,
        f"The temperature, {temperature:.2f} °C, {seen} the limit {key} = {bound:g} °C.",
        f"Look for a stuck {source} from outside; if the rig is sound, widen the limit.",
        sign,
    )


def unanswered(surprise: Surprise, *, backward: bool, outputs_read: bool) -> Trip:
    """After a pause, pulses of the same channel did not move the rig as they should."""
    assert surprise.fault
    sign = surprise.sign
    pulse = f"{surprise.seen} After a pause, a small pulse of {channel(sign)}"
    if backward:
        seen = f"{pulse} moved it the wrong way."
        return Trip(Fault.WRONG_WAY, seen, f"{WIRING} {suspects(sign)}", sign)
    unread = (
        " If the rig is sound, the output was less than hiltune worked out: this controller does "
        "not report it, and its integral can be far off after a large change of the bands."
    )
    advice = surprise.advice + unread * (not outputs_read)
    return Trip(surprise.fault, f"{pulse} was not felt.", advice, sign)


def unanswered_again(first: Surprise, last: Surprise) -> Trip:
    """The first sight of a fault says most, since the later pulses were brief."""
    telling = last if last.fault == Fault.WRONG_WAY != first.fault else first
    assert telling.fault
    again = "they did no better." if last.seen == first.seen else f"they failed too. {last.seen}"
    seen = f"{first.seen} After a pause the pulses began again, and {again}"
    return Trip(telling.fault, seen, telling.advice, telling.sign)


def over_the_cap(output: float, cap: float) -> HiltuneError:
    """Not a trip: the rig is sound."""
    return HiltuneError(
        f"The controller gave {output:.0f} %, above limits.max_output = {cap:g} %. Slow the "
        "programme, use --plan, which keeps within the cap, or raise it."
    )


def beyond_reach(sign: int, setpoint: float, temperature: float, *, still: bool) -> Trip:
    frozen = " The reading has not changed at all, and may be frozen." * still
    return Trip(
        Fault.OUT_OF_REACH,
        f"The target, {setpoint:g} °C, is beyond the reach of the {channel(sign)}: with the "
        f"output at its end the temperature is levelling off near {temperature:.1f} °C.",
        f"{suspects(sign, temperature)}{frozen} If all is well, move the test to "
        "temperatures that the rig can reach.",
        sign,
    )


def stray_heat(temperature: float, output: float) -> str:
    return Rank.UNSAFE.of(
        f"Near {temperature:.1f} °C the rig took {abs(output):.0f} % {channel(int(output))}, "
        "where far more heat or less cooling was due. The heater may be stuck on, the cooling may "
        "be failing, or heat comes from a reaction or from outside. Check the rig before leaving "
        "it alone or trusting these results."
    )


def unclear_at_the_end(sign: int) -> str:
    return (
        f"The last check could not tell whether the {channel(sign)} still works, as its pulses "
        "were lost in the rig's other moves. If it has not been seen to work since, look it over."
    )


def unfelt_at_the_end(sign: int) -> str:
    if sign < 0:  # many a rig has none, and its controller asks for cooling all the same
        return (
            "No cooling was found in a last check, with two pulses. If the rig should have "
            "cooling, the scores may be those of a faulty rig: check that it runs and that its "
            "coolant is colder than the bath, and tune again."
        )
    return (
        "In a last check the rig did not answer two pulses of heating. The heater may be dead or "
        "stuck on, the stirrer stopped, or the probe out of the bath. The scores may be those of "
        "a faulty rig: mend it and tune again."
    )


def no_batch_probe(fault: str) -> Trip:
    return Trip(
        Fault.SENSOR,
        f"There is no temperature of the batch: {fault}.",
        "Check the batch probe and its plug.",
    )


def frozen_batch(batch: float, seconds: float, jacket: float) -> Trip:
    return Trip(
        Fault.FROZEN,
        f"The batch probe has read exactly {batch:.2f} °C for {spoken(seconds)}, with the jacket "
        f"now at {jacket:.1f} °C.",
        "Its reading is frozen. Check the batch probe, its plug and its transmitter.",
    )


def lifted_batch(batch: float, seconds: float, jacket: float, left: float | None) -> Trip:
    jump = "" if left is None else f" left {left:.1f} °C by itself, and"
    return Trip(
        Fault.LIFTED,
        f"The batch probe{jump} has stayed near {batch:.1f} °C for {spoken(seconds)} without "
        f"following the jacket, which is at {jacket:.1f} °C.",
        "It seems to read the room. Check that it is in the batch, that the stirrer runs and that "
        "the jacket's hoses are open. Take care: the batch may be near the jacket's temperature.",
    )


def false_jacket(jacket: float, batch: float, *, frozen: bool) -> Trip:
    sign = 1 if batch > jacket else -1
    return Trip(
        Fault.FROZEN if frozen else Fault.NO_RESPONSE,
        f"The jacket's reading has stayed at {jacket:.2f} °C under {channel(sign)}, while the "
        f"batch has gone on past it to {batch:.1f} °C.",
        "The circulator's own probe may be frozen or out of its bath, and the jacket far from "
        "what it shows. Check that probe and the level of the bath.",
        sign,
    )


def batch_limit(sign: int, bound: float, batch: float) -> Trip:
    return Trip(
        Fault.LIMIT,
        f"The batch, at {batch:.2f} °C, has reached the limit {_LIMIT_KEYS[sign]} = {bound:g} °C.",
        "Look at the reaction and at the batch probe; if all is well, widen the limit.",
        sign,
    )


def too_far_apart(jacket: float, batch: float, most: float) -> Trip:
    sign = 1 if jacket > batch else -1
    return Trip(
        Fault.DIFFERENCE,
        f"The jacket, at {jacket:.1f} °C, is {abs(jacket - batch):.1f} K from the batch, at "
        f"{batch:.1f} °C. That is past process.max_difference = {most:g} K, and it is not closing.",
        f"Look for a stuck {'heater' if sign > 0 else 'valve'}, a closed hose or a reaction that "
        "is running away, and check both probes.",
        sign,
    )
