"""The race's tables and its figure."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.race import relay
from benchmarks.race.entrants import CLOSED_LOOP, FROM_LOG, RULES, UNREAD
from benchmarks.race.results import BEST, Results
from benchmarks.race.truth import MAX_SENSITIVITY, dead_times

_LIVING = {"overshoot": 2, "recovery": 0, "waste": 1}
_TITLES = {"ratio": "FR / best", "ms": "True Ms", "dead_times": "Dead times", "waste": "Waste, %"}
# At the median, and at worst.
_WITHOUT_MANUAL = {"ratio": (1.15, 1.6), "ms": (2.6, 2.6), "dead_times": (100,)}
_TARGETS = {
    "guided": {"ratio": (1.1, 1.5), "ms": (2.1, 2.5), "dead_times": (35, 80), "waste": (3,)},
    "quick": {"ratio": (1.2, 1.7), "ms": (2.1, 2.8), "dead_times": (10, 20)},
    FROM_LOG: {"ratio": (1.15,), "dead_times": (35,)},
    CLOSED_LOOP: _WITHOUT_MANUAL,
    UNREAD: _WITHOUT_MANUAL,
}


def best_achievable(rig: Results, entrants: Sequence[str]) -> float:
    """The search's best, unless an entrant did better within the caps."""
    results = (rig.of(name) for name in (BEST, *entrants))
    calm = (result for result in results if result["ms"] <= MAX_SENSITIVITY)
    return min(each["fr"] for each in calm if each["settings"]["overlap"] <= rig.most_overlap)


def _figures(rigs: Sequence[Results], entrants: Sequence[str], name: str) -> dict[str, list[float]]:
    results = [(rig, rig.of(name)) for rig in rigs]
    return {
        "ratio": [result["fr"] / best_achievable(rig, entrants) for rig, result in results],
        "ms": [result["ms"] for _, result in results],
        "runs": [sum(run["number"] > 0 for run in result["runs"]) for _, result in results],
        **{key: [result[key] for _, result in results] for key in _LIVING},
        "dead_times": [dead_times(rig.rig, result["rig_seconds"]) for rig, result in results],
    }


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = (head, ["---"] * len(head), *rows)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _number(value: float, places: int, infinite: str = "∞") -> str:
    return f"{value:.{places}f}" if math.isfinite(value) else infinite


def _standings(rigs: Sequence[Results], entrants: Sequence[str]) -> str:
    rows = []
    for name in entrants:
        found = _figures(rigs, entrants, name)
        with_result = [ratio for ratio in found["ratio"] if math.isfinite(ratio)]
        rows.append(
            [
                name,
                f"{median(found['runs']):g}",
                _number(median(found["ratio"]), 2),
                _number(max(with_result, default=math.inf), 2),
                _number(median(found["ms"]), 2),
                _number(max(found["ms"]), 2),
                f"{median(found['dead_times']):.0f}",
                f"{max(found['dead_times']):.0f}",
                *(_number(median(found[key]), places) for key, places in _LIVING.items()),
                str(len(rigs) - len(with_result)),
            ]
        )
    head = ("Entrant", "Runs", "FR / best", "worst", "Ms", "worst", "Dead times", "worst")
    return _table((*head, "Overshoot, °C", "Load recovery", "Waste, %", "No result"), rows)


def _targets(rigs: Sequence[Results], entrants: Sequence[str]) -> str:
    targets = []
    for name in (name for name in _TARGETS if name in entrants):
        found, results = _figures(rigs, entrants, name), [rig.of(name) for rig in rigs]
        for key, limits in _TARGETS[name].items():
            for most, word, summary in zip(
                limits, ("median", "worst"), (median, max), strict=False
            ):
                targets.append((name, f"{_TITLES[key]}, {word}", most, summary(found[key])))
        failed = sum(result["status"] != "finished" for result in results)
        choosing = max(result["choosing_seconds"] for result in results)
        targets.append((name, "Campaigns that failed", 0, failed))
        targets.append((name, "Processor seconds to choose a run, worst", 10, choosing))
    rows = [
        [name, what, f"{most:g}", f"{value:.3g}", "met" if value <= most else "**missed**"]
        for name, what, most, value in targets
    ]
    return _table(("Entrant", "Measure", "At most", "Measured", "Target"), rows)


def tables(rigs: Sequence[Results], entrants: Sequence[str]) -> str:
    return f"{_standings(rigs, entrants)}\n\n{_targets(rigs, entrants)}"


def _median_curve(
    rigs: Sequence[Results], entrants: Sequence[str], name: str, unit: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The median over the rigs of the leading run's FR / best, against time in each rig's unit."""
    stairs = []
    for rig, seconds in zip(rigs, unit, strict=True):
        times, scores = np.array([[0, np.inf], *rig.of(name)["leaders"]]).T
        stairs.append((times / seconds, scores / best_achievable(rig, entrants)))
    moments = np.unique(np.concatenate([times for times, _ in stairs]))[1:]
    levels = [ratios[np.searchsorted(times, moments, "right") - 1] for times, ratios in stairs]
    return moments, np.median(levels, axis=0)


def draw(rigs: Sequence[Results], entrants: Sequence[str], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import FormatStrFormatter, NullFormatter

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    units = {
        "Rig hours": [3600.0] * len(rigs),
        "Rig time in the rig's own dead times": [rig.rig.dead_time for rig in rigs],
    }
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (label, unit) in zip(panels, units.items(), strict=True):
        curves = {name: _median_curve(rigs, entrants, name, unit) for name in entrants}
        end = max(moments[-1] for moments, _ in curves.values())
        for name, (moments, ratios) in curves.items():
            style = {
                "color": f"C{entrants.index(name)}",
                "linestyle": ":" if name in (*RULES, *relay.RULES) else "-",
            }
            if name == "guided":
                style = {"color": "black", "linewidth": 2.5}
            axes.step([*moments, end], [*ratios, ratios[-1]], where="post", label=name, **style)
        first = min(
            moments[np.isfinite(ratios)].min(initial=end) for moments, ratios in curves.values()
        )
        axes.set(xscale="log", yscale="log", xlabel=label, xlim=(first / 1.5, end), ylim=(0.95, 8))
        axes.set_yticks([1, 1.5, 2, 3, 5, 8])
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FormatStrFormatter("%g"))
            axis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3, which="both")
    panels[0].set_ylabel(f"Best FR so far / best achievable, median of {len(rigs)} rigs")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    with rc_context({"svg.hashsalt": "race", "svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
