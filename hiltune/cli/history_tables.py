"""What `history` prints."""

import re
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hiltune.history.costs import with_costs
from hiltune.history.dates import local
from hiltune.history.store import Record
from hiltune.report import words


def print_list(console: Console, campaigns: Sequence[Record]) -> None:
    print_grid(console, words.campaigns_grid(campaigns))


def print_comparison(console: Console, campaigns: Sequence[Record]) -> None:
    print_grid(console, words.comparison(list(map(with_costs, campaigns))))
    if not words.same_test(campaigns):
        console.print("These campaigns used different step tests, so their FR cannot be compared.")


def print_one(console: Console, campaign: Record) -> None:
    console.print(
        inert(
            f"Campaign {campaign['id']} on {campaign['rig']}: {words.method_of(campaign)}, "
            f"started {local(campaign['started_at'])}, "
            f"{words.duration(campaign['rig_seconds'])} of rig time"
        ),
        style="bold",
    )
    for line in about(campaign):
        console.print(inert(line))
    if campaign["runs"]:
        console.print()
        print_grid(console, words.runs_grid(campaign))
    if costs := words.costs_grid(with_costs(campaign)):
        console.print("\nRunning cost: the mean outputs that held the temperature")
        print_grid(console, costs)
    if best := campaign["best"]:
        title = "Best so far" if campaign["status"] == "running" else "Recommended"
        console.print(f"\n{title} (*): run {best['number']}, FR {best['fr']:.1f}")


def about(campaign: Record) -> list[str]:
    lines = [": ".join(filter(None, (campaign["status"].capitalize(), campaign["reason"])))]
    if campaign["note"]:
        lines.append(f"Note: {campaign['note']}")
    for name, channel in (campaign["model"] or {}).items():
        if channel:
            lines.append(
                f"{name.capitalize()}: gain {words.brief(channel['gain'])} °C/%, time constant "
                f"{words.brief(channel['time_constant'])} s, "
                f"dead time {words.brief(channel['dead_time'])} s"
            )
    if campaign["twin"]:
        from hiltune.twin.model import Twin

        lines.append(f"Twin: {Twin.from_dict(campaign['twin']['best'])}")
    if campaign.get("retune"):
        lines.append(campaign["retune"]["summary"])
    if campaign.get("max_error") is not None:
        lines.append(
            f"Against the wanted curve: largest error {campaign['max_error']:.3f} °C, "
            f"RMS {words.fixed(campaign.get('rms_error'), 3, '°C')}"
        )
    return lines + [f"Warning: {warning}" for warning in campaign.get("warnings", [])]


def print_grid(console: Console, grid: words.Grid) -> None:
    rows = [list(row) for row in grid.rows]
    if grid.marked is not None:
        rows[grid.marked][0] = f"* {rows[grid.marked][0]}"
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in grid.head:
        table.add_column(name, justify="left" if name in grid.prose else "right", overflow="fold")
    for index, row in enumerate(rows):
        table.add_row(*map(inert, row), style="bold" if index == grid.marked else None)
    console.print(table)


def inert(text: str) -> Text:
    """Names and notes must not be able to steer the terminal."""
    return Text(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text))
