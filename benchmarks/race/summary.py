"""The race's tables and its figure."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.race.entrants import ENTRANTS, RULES
from benchmarks.race.results import BEST, Results
from benchmarks.race.truth import MAX_SENSITIVITY


def best_achievable(rig: Results, entrants: Sequence[str]) -> float:
    """The search's best, unless an entrant did better within the cap."""
    results = (rig.of(name) for name in (BEST, *entrants))
    return min(result["fr"] for result in results if result["ms"] <= MAX_SENSITIVITY)


def _figures(rigs: Sequence[Results], entrants: Sequence[str], name: str) -> dict[str, list[float]]:
    results = [(rig, rig.of(name)) for rig in rigs]
    return {
        "ratio": [result["fr"] / best_achievable(rig, entrants) for rig, result in results],
        "ms": [result["ms"] for _, result in results],
        "runs": [len(result["runs"]) for _, result in results],
        "dead_times": [result["rig_seconds"] / rig.rig.dead_time for rig, result in results],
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
                str(len(rigs) - len(with_result)),
            ]
        )
    head = ("Entrant", "Runs", "FR / best", "worst", "Ms", "worst", "Dead times", "No result")
    return _table(head, rows)


def _targets(rigs: Sequence[Results], entrants: Sequence[str]) -> str:
    found = _figures(rigs, entrants, "guided")
    choosing = max(rig.of("guided")["choosing_seconds"] for rig in rigs)
    targets = [
        ("FR / best, median", 1.10, median(found["ratio"]), 3),
        ("FR / best, worst", 1.5, max(found["ratio"]), 3),
        ("True Ms, median", 2.1, median(found["ms"]), 2),
        ("True Ms, worst", 2.6, max(found["ms"]), 2),
        ("Rig time in dead times, median", 200, median(found["dead_times"]), 0),
    ]
    if "wcm" in entrants:
        shares = [rig.of("guided")["rig_seconds"] / rig.of("wcm")["rig_seconds"] for rig in rigs]
        targets.append(("Rig time over WCM's on the same rig, median", 0.125, median(shares), 3))
    targets.append(("Processor seconds to choose a run, worst", 10, choosing, 1))
    rows = [
        [what, f"{most:g}", _number(value, places), "met" if value <= most else "**missed**"]
        for what, most, value, places in targets
    ]
    return _table(("Guided", "At most", "Measured", "Target"), rows)


def tables(rigs: Sequence[Results], entrants: Sequence[str]) -> str:
    parts = [_standings(rigs, entrants)]
    if "guided" in entrants:
        parts.append(_targets(rigs, entrants))
    return "\n\n".join(parts)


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
                "color": f"C{ENTRANTS.index(name)}",
                "linestyle": ":" if name in RULES else "-",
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
