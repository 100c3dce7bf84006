"""A user's table: its columns, and their cells as numbers or text."""

import contextlib
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hiltune.analysis.model import Array
from hiltune.errors import BadInput
from hiltune.logs import cells, names
from hiltune.logs.cells import Kind
from hiltune.logs.layout import COMMENT, SPACES, find_layout
from hiltune.logs.limits import check_columns
from hiltune.logs.source import read_source

Texts = NDArray[np.object_]

_HEAD_LINES, _HEAD_BYTES = 600, 1_000_000
_CELLS_AT_ONCE = 1_000_000
_LARGEST = 1e20  # instruments write 9.9e37 for a reading out of range
_COMMENT_LINE = re.compile(rb"\n" + COMMENT.pattern.encode() + rb"[^\n]*")
_BROKEN_CELL = re.compile(rb'(?<=[,;\t\n])"[^"\n]*\n[^"]{0,300}"(?=[,;\t\n])[^\n]*')
_ODD_QUOTES = re.compile(rb'^[^"\n]*"(?:[^"\n]*"[^"\n]*")*[^"\n]*$', re.M)


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1
    name: str
    unit: str
    kind: Kind
    sample: tuple[str, ...]  # its first cells
    decimal: str

    def __str__(self) -> str:
        return f"column {self.number} {cells.shown(self.name)}".removesuffix(' ""')

    @cached_property
    def role(self) -> names.Role | None:
        return names.role_of(self.name, self.unit)

    @property
    def holds_stamps(self) -> bool:
        return self.kind in (Kind.CLOCK, Kind.DATE, Kind.STAMP)


@dataclass(frozen=True, eq=False)
class Rows:
    """Some columns of every row that has something in them."""

    lines: NDArray[np.int64]  # each row's line in the file
    numbers: dict[Column, Array]  # NaN where there is none
    texts: dict[Column, Texts]  # of the columns that hold stamps
    unreadable: dict[int, str]  # by line, what is wrong there


class Table:
    def __init__(self, path: Path, *, sheet: str | None = None, encoding: str | None = None):
        self.source = str(path)
        data = read_source(path, sheet=sheet, encoding=encoding)
        head = data[:_HEAD_BYTES].split(b"\n", _HEAD_LINES)[:-1]
        check_columns(
            max((len(re.findall(rb"[,;\t]", line)) for line in head), default=0), self.source
        )
        layout = find_layout([line.decode(errors="replace") for line in head])
        check_columns(len(layout.kinds), self.source)
        self.header_problem = layout.problem
        self.has_rows = bool(layout.rows)
        self._separator, self._first_line = layout.separator, layout.first_row + 1

        samples = [tuple(row[at] for row in layout.rows) for at in range(len(layout.kinds))]
        marks = [cells.decimal_mark(sample[-100:]) for sample in samples]
        commas = any("," in cell for sample in samples for cell in sample)
        usual = "," if commas and marks.count(",") >= marks.count(".") else "."
        self._decimal = usual if self._separator != "," else "."
        self.columns = [
            Column(
                number=at + 1,
                name=name,
                unit=layout.units[at]
                or names.unit_of(name)
                or names.unit_named(cells.unit_in(samples[at][:20])),
                kind=layout.kinds[at],
                sample=samples[at],
                decimal=marks[at] or usual,
            )
            for at, name in enumerate(layout.names)
        ]
        # One spare column catches the rows that have too many cells.
        labels = self._separator.join(map(str, range(1, len(self.columns) + 2))).encode()
        start = sum(len(line) + 1 for line in head[: layout.first_row])
        self._body = _COMMENT_LINE.sub(b"\n", b"".join((labels, b"\n", memoryview(data)[start:])))

    def read(self, columns: Sequence[Column]) -> Rows:
        for mend in (bytes, _join_broken_cells, _drop_stray_quotes):
            self._body = mend(self._body)
            with contextlib.suppress(pd.errors.ParserError):
                if rows := self._read(columns):
                    return rows
        raise BadInput(f"{self.source} has quotes that do not pair up. Export it again.")

    def _chunks(self, columns: Sequence[Column]) -> Iterator[Any]:
        width = len(self.columns)
        # The parser knows one decimal mark, so a column with the other is handed over as text.
        as_text = [c for c in columns if c.holds_stamps or c.decimal != self._decimal]
        with pd.read_csv(
            io.BytesIO(self._body),
            sep=r"\s+" if self._separator == SPACES else self._separator,
            usecols=sorted({width - 1, width, *(column.number - 1 for column in columns)}),
            dtype={str(column.number): object for column in as_text},
            decimal=self._decimal,
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            encoding_errors="replace",
            low_memory=False,
            chunksize=_CELLS_AT_ONCE // (width + 1),
        ) as reader:
            yield from reader

    def _read(self, columns: Sequence[Column]) -> Rows | None:
        """None if quotes made several lines into one row."""
        parts: dict[Column, list[NDArray[Any]]] = {column: [] for column in columns}
        unreadable: dict[int, str] = {}
        kept, count = [], 0
        for chunk in self._chunks(columns):
            lines = self._first_line + count + np.arange(len(chunk))
            count += len(chunk)
            shifted = self._shifted(chunk)
            problem = f"it does not have {len(self.columns)} cells like the other rows"
            unreadable |= dict.fromkeys(lines[shifted].tolist(), problem)
            filled = np.zeros(len(chunk), dtype=bool)
            values: dict[Column, NDArray[Any]] = {}
            for column in parts:
                held = chunk[str(column.number)]
                if column.holds_stamps:
                    values[column] = held.to_numpy(dtype=object, na_value="")
                    filled |= values[column] != ""
                    continue
                values[column], wrong = _numbers(held, column.decimal)
                filled |= ~np.isnan(values[column])
                for line, cell in zip(lines[wrong].tolist(), held[wrong], strict=True):
                    problem = f"{cells.shown(str(cell))} in {column} is not a number"
                    unreadable.setdefault(line, problem)
            keep = filled & ~shifted
            kept.append(lines[keep])
            for column, found in values.items():
                parts[column].append(found[keep])
        if count != self._body.count(b"\n") - 1:
            return None
        whole = {column: np.concatenate(found or [np.empty(0)]) for column, found in parts.items()}
        return Rows(
            lines=np.concatenate(kept or [np.empty(0, dtype=np.int64)]),
            numbers={column: found for column, found in whole.items() if not column.holds_stamps},
            texts={column: found for column, found in whole.items() if column.holds_stamps},
            unreadable=dict(sorted(unreadable.items())),
        )

    def _shifted(self, chunk: Any) -> NDArray[np.bool_]:
        """Rows whose cells may stand under the wrong names. A remark at the end does no harm."""
        last = self.columns[-1]
        shifted = ~np.isnan(_numbers(chunk[str(last.number + 1)], self._decimal)[0])
        if self._separator == SPACES and last.kind is Kind.NUMBER:
            # Spaces cannot mark an empty cell.
            short = chunk[str(last.number)].isna() & chunk.notna().any(axis=1)
            shifted |= short.to_numpy()
        return np.asarray(shifted)


def _join_broken_cells(body: bytes) -> bytes:
    """Puts a remark of several lines on one, then empty lines to keep the numbering."""
    return _BROKEN_CELL.sub(
        lambda cell: cell[0].replace(b"\n", b" ") + b"\n" * cell[0].count(b"\n"), body
    )


def _drop_stray_quotes(body: bytes) -> bytes:
    return _ODD_QUOTES.sub(lambda line: line[0].replace(b'"', b""), body)


def _numbers(held: Any, decimal: str) -> tuple[Array, NDArray[np.bool_]]:
    """A column's numbers, and which of its cells hold something else."""
    if held.dtype.kind in "fiub":
        values = held.to_numpy(dtype=float, copy=True)
        empty = np.isnan(values)
    else:
        codes, distinct = pd.factorize(held.to_numpy(dtype=object))
        spelt = [cells.unspaced(str(cell)) for cell in distinct] + [""]  # a code of -1 is empty
        values = np.array([cells.number_of(cell, decimal) for cell in spelt])[codes]
        empty = np.array([cells.is_empty(cell) for cell in spelt])[codes]
    sound = np.abs(values) < _LARGEST
    values[~sound] = np.nan
    return values, ~sound & ~empty
