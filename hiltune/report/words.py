"""A campaign's values as people read them, alike in the terminal and in the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hiltune.durations import spoken
from hiltune.history.dates import local
from hiltune.history.store import Record

NOTHING = "–"
SETTING_LABELS = {
    "xp_h": "Heat band xp_h, %",
    "xp_c": "Cool band xp_c, %",
    "ti": "Integral time ti, s",
    "td": "Derivative time td, s",
    "overlap": "Overlap, %",
}
Cells = Mapping[str, Callable[[Record], str]]


@dataclass(frozen=True)
class Grid:
    """A table of text. Columns named in `prose` are set to the left, and may wrap."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    prose: Sequence[str] = ()
    marked: int | None = None


def dig(record: Any, *keys: str) -> Any:
    """record[key][key]..., or None where one is missing."""
    for key in keys:
        record = record.get(key) if isinstance(record, Mapping) else None
    return record


def fixed(value: float | None, places: int, unit: str = "") -> str:
    return NOTHING if value is None else f"{value:.{places}f} {unit}".strip()


def brief(value: float | None) -> str:
    return NOTHING if value is None else f"{float(f'{value:.4g}'):g}"


def duration(seconds: float | None) -> str:
    return NOTHING if seconds is None else spoken(seconds)


def sensitivity(run: Record) -> str:
    """JSON has no infinity, so an unstable loop is one with margins and no Ms."""
    return "unstable" if run.get("margins") and run.get("ms") is None else fixed(run.get("ms"), 2)


def method_of(campaign: Record) -> str:
    if campaign["kind"] == "programme":
        return "planned programme" if campaign["method"] == "planned" else "programme"
    return str(campaign["method"] or NOTHING)


def baseline_of(campaign: Record) -> Record | None:
    """The scored run of the controller's own settings."""
    return next((r for r in campaign["runs"] if r["number"] == 0 and r["fr"] is not None), None)


def grid(cells: Cells, records: Sequence[Record], *prose: str, marked: int | None = None) -> Grid:
    """One row a record. A column with nothing in it is left out."""
    columns = {name: [cell(record) for record in records] for name, cell in cells.items()}
    filled = {name: texts for name, texts in columns.items() if set(texts) - {NOTHING, ""}}
    return Grid(list(filled), list(zip(*filled.values(), strict=True)), prose, marked)


def turned(table: Grid) -> Grid:
    """One column a record, headed by its first cell."""
    head, *rows = zip(table.head, *table.rows, strict=True)
    return Grid(head, rows, prose=head[:1])


def setting(name: str, *within: str) -> Callable[[Record], str]:
    return lambda record: brief(dig(record, *within, "settings", name))


def holding(use: Record | None) -> str:
    return f"{use['heat']:.1f} / {use['cool']:.1f} %" if use else NOTHING


def daily(use: Record | None) -> str:
    amounts = (
        fixed(dig(use, "kwh_per_day"), 2, "kWh"),
        fixed(dig(use, "litres_per_day"), 0, "L"),
    )
    return ", ".join(amount for amount in amounts if amount != NOTHING) or NOTHING


def _remark(run: Record) -> str:
    status = run["status"] if run["status"] in ("running", "void") else None
    return "; ".join(filter(None, ("as found" * (run["number"] == 0), status, run["reason"])))


SCORES: Cells = {
    "FR": lambda run: fixed(run.get("fr"), 1),
    "Predicted FR": lambda run: fixed(run.get("predicted_fr"), 1),
    "Overshoot": lambda run: fixed(run.get("overshoot"), 2, "°C"),
    "Settling": lambda run: duration(run.get("settling_time")),
    "Ms": sensitivity,
}
COSTS: Cells = {
    "Holding": lambda run: fixed(dig(run, "cost", "temperature"), 1, "°C"),
    "Heat / cool": lambda run: holding(dig(run, "cost", "used")),
    "A day": lambda run: daily(dig(run, "cost", "used")),
    "Least heat / cool": lambda run: holding(dig(run, "cost", "least")),
    "Least a day": lambda run: daily(dig(run, "cost", "least")),
    "Waste": lambda run: fixed(dig(run, "cost", "waste"), 1, "%"),
}
ERRORS: Cells = {
    "Largest error": lambda campaign: fixed(campaign.get("max_error"), 3, "°C"),
    "Predicted largest": lambda c: fixed(dig(c, "programme", "expected_max_error"), 3, "°C"),
    "RMS error": lambda campaign: fixed(campaign.get("rms_error"), 3, "°C"),
}
_NUMBER: Cells = {"Run": lambda run: str(run["number"])}


def _by_run(campaign: Record, cells: Cells) -> Grid:
    runs, best = campaign["runs"], campaign["best"]
    return grid({**_NUMBER, **cells}, runs, "Remark", marked=runs.index(best) if best else None)


def runs_grid(campaign: Record) -> Grid:
    settings = {name: setting(name) for name in SETTING_LABELS}
    return _by_run(campaign, {**settings, **SCORES, "Remark": _remark})


def costs_grid(campaign: Record) -> Grid | None:
    known = any(run.get("cost") for run in campaign["runs"])
    return _by_run(campaign, COSTS) if known else None


def _result(campaign: Record) -> str:
    if campaign.get("max_error") is not None:
        return f"within {campaign['max_error']:.2f} °C"
    return f"FR {campaign['best']['fr']:.1f}" if campaign["best"] else NOTHING


def _scored_runs(campaign: Record) -> str:
    """Counted as `max_runs` counts them."""
    count = sum(run["fr"] is not None and run["number"] > 0 for run in campaign["runs"])
    return NOTHING if campaign["kind"] == "programme" else str(count)


_ABOUT: Cells = {
    "Campaign": lambda campaign: str(campaign["id"]),
    "Started": lambda campaign: local(campaign["started_at"]),
    "Rig": lambda campaign: campaign["rig"],
    "Method": method_of,
    "Status": lambda campaign: campaign["status"],
    "Runs": _scored_runs,
    "Rig time": lambda campaign: duration(campaign["rig_seconds"]),
}


def campaigns_grid(campaigns: Sequence[Record]) -> Grid:
    cells = {**_ABOUT, "Result": _result, "Note": lambda campaign: campaign["note"] or ""}
    return grid(cells, campaigns, "Rig", "Method", "Status", "Note")


def comparison(campaigns: Sequence[Record]) -> Grid:
    """Each campaign's recommendation and model, side by side."""

    def of_best(cell: Callable[[Record], str]) -> Callable[[Record], str]:
        return lambda campaign: cell(campaign["best"] or {})

    def of_model(channel: str, key: str) -> Callable[[Record], str]:
        return lambda campaign: brief(dig(campaign, "model", channel, key))

    units = {"gain": "gain, °C/%", "time_constant": "time constant, s", "dead_time": "dead time, s"}
    cells: Cells = {
        **_ABOUT,
        **{label: setting(name, "best") for name, label in SETTING_LABELS.items()},
        "FR as found": lambda campaign: fixed(dig(baseline_of(campaign), "fr"), 1),
        **{name: of_best(cell) for name, cell in {**SCORES, **COSTS}.items()},
        **{
            f"{channel.capitalize()} {label}": of_model(channel, key)
            for channel in ("hot", "cold")
            for key, label in units.items()
        },
        **ERRORS,
    }
    return turned(grid(cells, campaigns))


def same_test(campaigns: Sequence[Record]) -> bool:
    """FR depends on the step test, so only campaigns that share one can be ranked by it."""
    tests = [campaign.get("test") for campaign in campaigns if campaign["best"]]
    return all(test == tests[0] for test in tests)
