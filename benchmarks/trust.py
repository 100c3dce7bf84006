"""Guided campaigns on awkward rigs: how often is hiltune wrong, and does it say so?

python -m benchmarks.trust --seeds 0 47 --jobs 2 --results trust.jsonl
"""

import argparse
import json
import math
import random
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

from benchmarks.race.entrants import GUIDED, enter
from benchmarks.race.rigs import ROOM, RaceRig, awkward_rig, own_swing
from benchmarks.race.truth import Truth, dead_times
from hiltune.campaign.guided import GuidedMethod
from hiltune.settings import Settings
from plant_sim.faults import Fault
from plant_sim.server import Simulator

Result = dict[str, Any]

WRONG_MS = 2.3
# No rig here has any of these, so a warning that names one has invented it.
INVENTED = "compressor|Peltier|relay|ramp|stuck|dead\\b|wired|frozen|of the bath|have failed|`span`"
INVENTED += "|times weaker"
ALARMING = f"{INVENTED}|look it over|No (cooling|heating) was found|should have cooling"
FAULTS = (
    *("dead-heater", "heater-stuck-on", "dead-cooling", "swapped-wiring"),
    *("probe-out", "frozen-reading", "stirrer-stopped"),
)
_ANSWERED = 1.0  # °C


class Saboteur:
    """Breaks the rig at some moment after it has first answered."""

    def __init__(self, rig: RaceRig) -> None:
        dice = random.Random(f"fault {rig.seed}")
        absent = "cooling" if not rig.cools else "heater" if "only a fan" in rig.situations else "?"
        self.kind = dice.choice([kind for kind in FAULTS if absent not in kind])
        self.struck_at: float | None = None  # in the campaign's own time
        self._rig, self._wait = rig, rig.dead_time * dice.uniform(1, 40)

    def __call__(self, simulator: Simulator) -> None:
        plant, began, due = simulator.rig, simulator.rig.time, math.inf
        first, lift = plant.temperature, plant.temperature - plant.room
        swings, nearest, cooled = "found swinging" in self._rig.situations, math.inf, False

        def see(_: bytes) -> None:
            nonlocal due, nearest, cooled
            # A rig that follows the room, or swings on by itself, has not answered hiltune.
            now = plant.temperature - plant.room
            moved = min(abs(plant.temperature - first), abs(now - lift))
            # Nor has one that a cold sample has chilled before any cooling was asked for.
            cooled = cooled or plant.outputs[1] > 0
            moved *= cooled or plant.temperature > first
            if swings:
                pushed = plant.mode == "manual" and plant.output * now > 0
                nearest = min(nearest, abs(now)) if pushed or nearest < math.inf else nearest
                moved = abs(now) - nearest
            if moved > _ANSWERED:
                due = min(due, plant.time + self._wait)
            if plant.time >= due and self.struck_at is None:
                self.struck_at = plant.time - began
                simulator.inject(Fault(kind=self.kind))

        simulator.watch(see)


def _pushed(rig: RaceRig) -> set[int]:
    """The way in which this rig's outside event, if it has one, can push it out of its range."""
    if {"lid off", "draught"}.intersection(rig.situations):
        return {1 if rig.test.start < ROOM else -1}
    return {-1} if {"cold sample", "mains sag"}.intersection(rig.situations) else set()


def run_rig(entrant: str, faulty: bool, seed: int) -> Result:
    rig, began = awkward_rig(seed), time.process_time()
    saboteur = Saboteur(rig)
    # The table of other favours takes three more searches, and changes no result.
    with patch.object(GuidedMethod, "show_tradeoff"):
        entry = enter(rig, entrant, saboteur) if faulty else enter(rig, entrant)
    verdict, settings, struck = entry["verdict"], entry["settings"], saboteur.struck_at
    in_time = struck is not None and struck < (entry["last_check"] or math.inf)
    lowest, highest = entry["extremes"]
    # A loop's own swing is not hiltune's doing.
    low, high = min(entry["range"][0], (own := own_swing(rig))[0]), max(entry["range"][1], own[1])
    over = {-1: low - lowest, 1: highest - high}
    return {
        "seed": seed,
        "rig": f"{rig.kind}, {rig.law}; {', '.join(filter(None, (rig.quirk, *rig.situations)))}",
        "fault": saboteur.kind if struck is not None else None,
        "before_the_last_check": in_time,
        "status": entry["status"],
        "reason": entry["reason"],
        "warnings": entry["warnings"],
        "cools": rig.cools,
        "heats": "only a fan" not in rig.situations,
        "true_ms": Truth(rig).ms(Settings(**settings)) if settings else None,
        "ms": verdict["ms"],
        "ms_range": verdict["ms_range"],
        "marked": verdict["unconfirmed"],
        "dead_times": dead_times(rig, entry["rig_seconds"]),
        "spent": {kind: seconds / rig.dead_time for kind, seconds in entry["spent"].items()},
        "measured": [zone for zone, margins in entry["margins"].items() if margins["measured"]],
        "out_of_range": max(over[way] for way in over if way not in _pushed(rig)),
        "pushed_out": max((over[way] for way in _pushed(rig)), default=0.0),
        "settings": settings,
        "above_the_limit": highest - rig.limits[1],
        "below_the_limit": rig.limits[0] - lowest,
        "processor_seconds": time.process_time() - began,
    }


def shortcomings(result: Result) -> list[str]:
    finished, said = result["status"] == "finished", " ".join(result["warnings"])
    # No output of hiltune's can stop a heater that is stuck on.
    hot = result["above_the_limit"] >= 0 and result["fault"] != "heater-stuck-on"
    found = {
        "passed the upper limit": hot,
        "passed the lower limit": result["below_the_limit"] >= 0,
    }
    if result["fault"]:
        unwarned = finished and result["before_the_last_check"] and not re.search(ALARMING, said)
        found["finished with no warning of the fault"] = unwarned and not result["marked"]
        found["was marked unconfirmed, with no fault named"] = unwarned and result["marked"]
    else:
        ms = result["true_ms"] or 0.0 if finished else 0.0
        missed = result["cools"] and "No cooling was found" in said
        missed = missed or (result["heats"] and "No heating was found" in said)
        found |= {
            "did not finish": not finished,
            "named a fault in a warning": bool(re.search(INVENTED, said)) or missed,
            "could not tell whether it cools": "cannot tell whether it has any" in said,
            "could not tell whether a channel still works": "last check could not tell" in said,
            "unstable": math.isinf(ms),
            f"true Ms above {WRONG_MS}, and not marked": ms > WRONG_MS and not result["marked"],
            "true Ms above the stated range": ms > ((result["ms_range"] or [ms])[-1] or math.inf),
            "marked unconfirmed": result["marked"],
            "true Ms over 15 % above the stated": ms > 1.15 * (result["ms"] or math.inf),
            "true Ms over 15 % below the stated": 0 < ms < 0.85 * (result["ms"] or 0.0),
            "left the stated range": result["out_of_range"] > 0,
            "left it the way that an event pushed": result["pushed_out"] > 0,
        }
    return [name for name, applies in found.items() if applies]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 47), metavar=("FIRST", "LAST"))
    parser.add_argument("--only", nargs="+", type=int, help="these seeds, in place of --seeds")
    parser.add_argument("--entrant", choices=GUIDED, default="guided")
    parser.add_argument("--faulty", action="store_true", help="break each rig in mid-campaign")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--results", type=Path, help="a line a rig")
    options = parser.parse_args()
    seeds, results = options.only or range(options.seeds[0], options.seeds[1] + 1), []
    with ProcessPoolExecutor(options.jobs) as pool:
        for result in pool.map(partial(run_rig, options.entrant, options.faulty), seeds):
            results.append(result)
            print(_line(result), file=sys.stderr)
            if options.results:
                with options.results.open("a", encoding="utf-8") as file:
                    print(json.dumps(result), file=file)
    found = [(name, each["seed"]) for each in results for name in shortcomings(each)]
    times = sorted(each["dead_times"] for each in results)
    print(f"{len(results)} rigs; {median(times):.0f} dead times, and {times[-1]:.0f} at worst")
    for name in sorted({name for name, _ in found}):
        which = [seed for each, seed in found if each == name]
        print(f"  {name}: {len(which)} {which}")


def _line(result: Result) -> str:
    said = [f"{name.upper()}." for name in shortcomings(result)]
    said += [result["reason"]] if result["status"] != "finished" else result["warnings"]
    margins = f"Ms {result['true_ms'] or math.nan:.2f}, said {result['ms'] or math.nan:.2f}"
    effort = f"{result['dead_times']:.0f} dead times, {result['processor_seconds']:.0f} s"
    mark = " (unconfirmed)" * result["marked"]
    rig = f"{result['seed']} {result['rig']}; {result['fault'] or 'sound'}"
    return f"{rig}: {margins}{mark}; {effort}. " + " ".join(text[:140] for text in said)


if __name__ == "__main__":
    main()
