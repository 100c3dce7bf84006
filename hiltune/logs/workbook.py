"""Writes a sheet of an .xlsx workbook out as text, so that one reader serves both."""

import csv
import datetime
import io
import warnings
import zipfile
from typing import Any

import openpyxl

from hiltune.errors import BadInput
from hiltune.logs.cells import is_value, shown
from hiltune.logs.limits import check_bytes, check_rows

_ROWS_SAMPLED = 300


def sheet_as_text(data: bytes, source: str, wanted: str | None) -> str:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_bytes(sum(part.file_size for part in archive.infolist()), f"{source}, unpacked,")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # many programs state them wrongly
            return _text(_choose(book.worksheets, source, wanted), source)
    except BadInput:
        raise
    except Exception as error:  # openpyxl has no one error for a damaged file
        raise BadInput(
            f"{source} is damaged, or is not an .xlsx workbook. Save it again as .xlsx or CSV."
        ) from error


def _choose(sheets: list[Any], source: str, wanted: str | None) -> Any:
    if wanted is None:
        sheets = [sheet for sheet in sheets if _holds_table(sheet)] or sheets[:1]
        if len(sheets) == 1:
            return sheets[0]
        problem = "has tables on several sheets"
    else:
        named = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
        numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        if named or numbered:
            return (named or numbered)[0]
        problem = f"has no sheet {shown(wanted)}"
    titles = ", ".join(shown(sheet.title) for sheet in sheets)
    raise BadInput(f"{source} {problem}. Choose with --sheet: {titles}.")


def _holds_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=_ROWS_SAMPLED, values_only=True)
    return sum(sum(is_value(_cell(value)) for value in row) >= 2 for row in rows) >= 2


def _text(sheet: Any, source: str) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        check_rows(number, source)
        if len(row) == 1:
            text.write(_cell(row[0]) + "\n")  # perhaps a whole line of CSV, pasted into one cell
        else:
            writer.writerow([_cell(value) for value in row])
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, str):
        return " ".join(value.splitlines())
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value)
