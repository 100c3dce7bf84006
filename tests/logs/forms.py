"""The same record, saved in each of the ways that people's files come."""

import datetime
import io
from dataclasses import dataclass, replace

import openpyxl

# Just before midnight on the last day of a month, so that every part of a stamp rolls over.
BEGAN = datetime.datetime(2025, 1, 31, 23, 59, 57)


@dataclass(frozen=True)
class Sheet:
    head: list  # rows of text above the values
    rows: list
    options: tuple = ()

    @classmethod
    def of(cls, time, output, temperature):
        rows = [
            list(map(float, row)) for row in zip(time - time[0], output, temperature, strict=True)
        ]
        return cls([["Time (s)", "Heater output", "Temperature (°C)"]], rows)

    def column(self, at, name, change):
        head = [[*row[:at], name, *row[at + 1 :]] for row in self.head]
        rows = [[*row[:at], change(row[at]), *row[at + 1 :]] for row in self.rows]
        return replace(self, head=head, rows=rows)

    def stamped(self, spelling, *options):
        def stamp(seconds):
            moment = BEGAN + datetime.timedelta(seconds=seconds)
            return moment.strftime(spelling) if spelling else moment

        return replace(self.column(0, "Timestamp", stamp), options=options)

    def around(self, names, cells):
        """`cells` makes a new row from a row's index and its cells."""
        return replace(
            self, head=[names], rows=[cells(at, row) for at, row in enumerate(self.rows)]
        )

    def inserting(self, row):
        return replace(self, rows=[*self.rows[:3], row, *self.rows[3:], row])

    def above(self, *rows):
        return replace(self, head=[*rows, *self.head])

    def text(self, separator=",", end="\n", decimal=".", quote="", encoding="utf-8"):
        def cell(value):
            spelt = (
                f"{value:.15g}".replace(".", decimal) if isinstance(value, float) else str(value)
            )
            return f"{quote}{spelt}{quote}"

        lines = [separator.join(map(cell, row)) for row in self.head + self.rows]
        return (end.join(lines) + end).encode(encoding), self.options

    def workbook(self):
        book = openpyxl.Workbook(write_only=True)
        book.create_sheet("About").append(["Exported by the logger"])
        sheet = book.create_sheet("Trend")
        for row in self.head + self.rows:
            sheet.append(row)
        saved = io.BytesIO()
        book.save(saved)
        return saved.getvalue(), self.options


def _split_stamp(sheet):
    stamped = sheet.stamped("%d.%m.%Y %H:%M:%S.%f")
    return stamped.around(
        ["Datum", "Zeit", "Heizung", "Istwert"], lambda _, r: r[0].split() + r[1:]
    )


def _headless(sheet):
    return replace(sheet, head=[], options=("--time", "1", "--input", "2", "--temperature", "3"))


FORMS = {
    "comma": lambda s: s.text(),
    "comma and space": lambda s: s.text(", "),
    "semicolon": lambda s: s.text(";"),
    "tab": lambda s: s.text("\t"),
    "bar": lambda s: s.text("|"),
    "space": lambda s: s.text(" "),
    "aligned with spaces": lambda s: s.text("    ", end="\n  "),
    "quoted": lambda s: s.text(quote='"'),
    "decimal commas, semicolon": lambda s: s.text(";", decimal=","),
    "decimal commas, tab": lambda s: s.text("\t", decimal=","),
    "decimal commas, space": lambda s: s.text(" ", decimal=","),
    "decimal commas, quoted": lambda s: s.text(decimal=",", quote='"'),
    "UTF-8 with a mark": lambda s: s.text(encoding="utf-8-sig"),
    "UTF-16": lambda s: s.text("\t", "\r\n", encoding="utf-16"),
    "UTF-16 without a mark": lambda s: s.text(encoding="utf-16-be"),
    "Windows-1252": lambda s: s.text(encoding="cp1252"),
    "Windows-1251": lambda s: s.above(["Журнал"]).text(encoding="cp1251"),
    "CRLF": lambda s: s.text(end="\r\n"),
    "CR": lambda s: s.text(end="\r"),
    "separator at the end": lambda s: s.text(";", end=";\n"),
    "xlsx": lambda s: s.above(["Bath 3"], []).workbook(),
    "xlsx with dates": lambda s: s.stamped(None).workbook(),
    "titles": lambda s: s.above(
        ["Bath 3, step test"], ["Rate", 1], ["Date", "2025-01-31"], []
    ).text(),
    "comments": lambda s: (
        s.above(["# time, output and, then temp"]).inserting(["# 1, 2, 3"]).text()
    ),
    "commented header": lambda s: s.column(0, "# Time (s)", float).text(),
    "units row": lambda s: replace(
        s.column(0, "", lambda t: 1000 * t).column(2, "", lambda c: c + 273.15),
        head=[["Time", "Output", "PV"], ["ms", "", "K"]],
    ).text(),
    "no header": lambda s: _headless(s).text(),
    "no header, space": lambda s: _headless(s).text(" ", decimal=","),
    "empty rows": lambda s: s.inserting([]).inserting(["", "", ""]).inserting([" "]).text(),
    "empty column": lambda s: s.around(["t", "", "u", "y"], lambda _, r: [r[0], "", *r[1:]]).text(),
    "index column": lambda s: s.around(["", *s.head[0]], lambda at, row: [at, *row]).text(),
    "named index": lambda s: s.around(["No.", *s.head[0]], lambda at, row: [at + 1, *row]).text(),
    "columns reversed": lambda s: s.around(s.head[0][::-1], lambda _, row: row[::-1]).text(),
    "text column": lambda s: s.around([*s.head[0], "Mode"], lambda _, r: [*r, "step 1"]).text("\t"),
    "upper case": lambda s: replace(s, head=[["TIME", "OUTPUT", "TEMP"]]).text(),
    "milliseconds": lambda s: s.column(0, "time_ms", lambda t: 1000 * t).text(),
    "minutes": lambda s: s.column(0, "Time [min]", lambda t: t / 60).text(),
    "hours, by option": lambda s: replace(
        s.column(0, "Time", lambda t: t / 3600), options=("--time-unit", "h")
    ).text(),
    "epoch": lambda s: s.column(0, "time", lambda t: 1.7e9 + t).text(),
    "epoch milliseconds": lambda s: s.column(0, "time", lambda t: 1.7e12 + 1000 * t).text(),
    "spreadsheet days": lambda s: s.column(0, "Time", lambda t: 45688.9999 + t / 86400).text(),
    "clock across midnight": lambda s: s.stamped("%H:%M:%S.%f").text(),
    "clock with AM and PM": lambda s: s.stamped("%I:%M:%S.%f %p").text(),
    "ISO 8601": lambda s: s.stamped("%Y-%m-%dT%H:%M:%S.%f+01:00").text(),
    "ISO 8601, space": lambda s: s.stamped("%Y-%m-%d %H:%M:%S.%f").text(" "),
    "day first": lambda s: s.stamped("%d/%m/%y %H:%M:%S.%f").text(),
    "month first": lambda s: s.stamped("%m/%d/%Y %I:%M:%S.%f %p").text(),
    "month by name": lambda s: s.stamped("%b %d, %Y %H:%M:%S.%f").text(";"),
    "weekday and year apart": lambda s: s.stamped("%a %b %d %H:%M:%S.%f %Y").text(),
    "date and time apart": lambda s: _split_stamp(s).text(";", decimal=","),
    "Fahrenheit": lambda s: s.column(2, "Temp °F", lambda c: 1.8 * c + 32).text(encoding="cp850"),
    "Fahrenheit, by option": lambda s: replace(
        s.column(2, "Temp", lambda c: 1.8 * c + 32), options=("--temperature-unit", "F")
    ).text(),
    "kelvin": lambda s: s.column(2, "T (K)", lambda c: c + 273.15).text(),
}
