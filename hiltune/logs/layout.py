"""Finds the table in the first lines of a file: its separator, its rows and its header."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from hiltune.logs import cells
from hiltune.logs.cells import Kind
from hiltune.logs.header import find_header
from hiltune.logs.names import is_known

SPACES = " "
COMMENT = re.compile(r"[ \t]*(#(?![A-Z/0]+[!?]|N/A)|//|%(?![,;\t]|$)|```)")
_LINES_JUDGED = 40

_kind = lru_cache(maxsize=4096)(cells.kind_of)


@dataclass(frozen=True)
class Layout:
    separator: str
    first_row: int  # the number of lines above it
    rows: list[list[str]]  # the first rows, all of one width
    kinds: list[Kind]
    names: list[str]  # "" where there is none
    units: list[str]
    problem: str | None  # why a header could not be used


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip(" ")
    if line.count('"') % 2:
        line = line.replace('"', "")
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a cell far too long to be a value
        return []
    return [cell.strip() for cell in row]


def find_layout(lines: list[str]) -> Layout:
    separator = _separator(lines)
    rows = {
        number: split(line, separator)
        for number, line in enumerate(lines)
        if not COMMENT.match(line)
    }
    kinds = _kinds([row for row in rows.values() if _filled(row)])
    first_row = _first_row(rows, kinds, len(lines))
    data = {at: row for at, row in rows.items() if at >= first_row and any(map(_is_value, row))}
    # A quoted name may run over two lines.
    above = re.sub(
        r'"[^"]{0,80}"', lambda name: name[0].replace("\n", " "), "\n".join(lines[:first_row])
    )
    titles = [line.lstrip("#/ ") if COMMENT.match(line) else line for line in above.split("\n")]
    sample = [(row + [""] * len(kinds))[: len(kinds)] for row in data.values()]
    names, units, problem = find_header(
        [(line, split(line, separator)) for line in titles],
        kinds if data else [],
        spaced=separator == SPACES,
        may_lack_index=separator != "," or (bool(data) and lines[first_row].startswith('"1"')),
    )
    # A column may have a name, and nothing in its first rows.
    spare = len(names) - (len(kinds) if data else 0)
    kinds = (kinds if data else []) + [Kind.EMPTY] * spare
    sample = [row + [""] * spare for row in sample]
    return Layout(separator, first_row, sample, kinds, names, units, problem)


def _separator(lines: list[str]) -> str:
    """The one that leaves most digits in cells that read as values."""
    lines = [line for line in lines if line.strip() and not COMMENT.match(line)]
    judged = [line for line in lines if re.search(r"\d", line)][-_LINES_JUDGED:]
    scores = {}
    for separator in ("\t", ";", "|", ",", SPACES):
        rows = [row for line in judged if _filled(row := split(line, separator)) > 1]
        digits = sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if _is_value(cell))
        scores[separator] = digits
    best = max(scores, key=scores.__getitem__)
    if not scores[best] or sum(_is_value(line) for line in judged) > 0.8 * len(judged):
        # One column, or a header alone. Two whole numbers and a comma also read as one value.
        named = [line for line in lines if not _is_value(line)] or [",", *lines]
        return max("\t;,", key=named[-1].count) if lines else ","
    # Commas and spaces also occur inside cells, so the other separators get the benefit of doubt.
    return next((mark for mark in "\t;|" if scores[mark] >= 0.6 * scores[best]), best)


def _is_value(cell: str) -> bool:
    return _kind(cell) not in (Kind.EMPTY, Kind.TEXT)


def _filled(row: list[str]) -> int:
    """The width of a row without its empty cells at the end."""
    return max((at for at, cell in enumerate(row, 1) if cell), default=0)


def _kinds(rows: list[list[str]]) -> list[Kind]:
    """What each column holds, judged on rows that are well clear of any titles."""
    rows = [row for row in rows if any(map(_is_value, row))]
    wide = [row for row in rows if sum(map(_is_value, row)) > 1]
    rows = wide if len(wide) >= 0.2 * len(rows) else rows
    rows = rows[len(rows) // 2 :][-5 * _LINES_JUDGED :] if len(rows) > 20 else rows
    if not rows:
        return []
    widths = sorted(_filled(row) for row in rows)
    kinds = []
    for column in range(widths[3 * len(widths) // 4]):
        held = (cells.unspaced(row[column]) for row in rows if column < len(row))
        seen = Counter(_kind(cell) for cell in held)
        del seen[Kind.EMPTY]
        kinds.append(seen.most_common(1)[0][0] if seen else Kind.EMPTY)
    return kinds


def _first_row(rows: dict[int, list[str]], kinds: list[Kind], end: int) -> int:
    first = next((at for at, row in rows.items() if _is_data(row, kinds)), end)
    # A spoilt row at the top belongs to the table, where it is reported, and not to the titles.
    for at, row in reversed([(at, row) for at, row in rows.items() if at < first and any(row)]):
        named = any(len(cell) > 1 and is_known(cell) and not _is_value(cell) for cell in row)
        if first == end or named or len(row) < len(kinds) or not any(map(_is_value, row)):
            break
        first = at
    return first


def _is_data(row: list[str], kinds: list[Kind]) -> bool:
    expected = [kind for kind in kinds if kind not in (Kind.EMPTY, Kind.TEXT)]
    found = [
        (_kind(cells.unspaced(cell)), kind)
        for cell, kind in zip(row, kinds, strict=False)
        if kind in expected
    ]
    right = sum(seen is kind for seen, kind in found)
    wrong = sum(seen not in (kind, Kind.EMPTY) for seen, kind in found)
    if wrong and found[0][0] is Kind.TEXT and right < len(expected) - 1:
        return False  # a label, then details of the export
    return right > wrong and right >= min(2, len(expected))
