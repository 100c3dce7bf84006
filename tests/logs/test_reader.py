"""Cells, columns and times that need a decision, and the refusals where none is safe."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest

from hiltune.errors import BadInput
from hiltune.logs import limits
from hiltune.logs.cells import number_of
from hiltune.logs.curve import read_curve
from hiltune.logs.log import read_log
from hiltune.logs.options import Options

HEAD = "time,output,temp\n"
ROWS = "".join(f"{t},{20 * (t > 1)},{20 + t}.5\n" for t in range(8))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, Options(**options), ("input", "cool"))

    return read


def stamped(*stamps, name="time"):
    return f"{name};u;y\n" + "".join(f"{stamp};{at};20\n" for at, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1,234", ",", 1.234),
        ("1,234", ".", 1234),
        ("1.234", ",", 1234),
        ("0,125", ".", 0.125),
        ("20.5", ",", 20.5),
        ("1.234,5", ".", 1234.5),
        ("1,234,567", ",", 1234567),
        ("1\u00a0234,5", ",", 1234.5),
        ("−2,5E+01", ",", -25),
        ("(2.5)", ".", -2.5),
        ("2.5-", ".", -2.5),
        ("２０.５", ".", 20.5),
        ("20.5 °C", ".", 20.5),
        ("ON", ".", 1),
        ("1,2,3", ",", np.nan),
        ("12,34.5", ".", np.nan),
        ("about 3", ".", np.nan),
    ],
)
def test_numbers_as_people_spell_them(cell, decimal, value):
    assert number_of(cell, decimal) == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Time,SP,PV,OP", (1, 4, 3)),
        ("Zeit,Sollwert,Istwert,Stellgröße", (1, 4, 3)),
        ("t,r,T,u", (1, 4, 3)),
        ("t_s,T_set,T_in,On time (%)", (1, 4, 3)),
        ("elapsed_s,AmbientTemp,BathTemp,HeaterPower", (1, 4, 3)),
        ("millis,Integral time,Heater temp,Heater %", (1, 4, 3)),
        ("Temps,Consigne,Température,Sortie", (1, 4, 3)),
        ("seconds,Heater 2,Thermocouple K,Heater 1", (1, 4, 3)),  # heater 2 never moves
    ],
)
def test_columns_are_found_by_name(header, expected, read):
    log = read(header + "".join(f"\n{t},30,{20 + t},{20 * (t > 1)}" for t in range(8)))
    assert tuple(log.columns[key].number for key in ("time", "input", "temperature")) == expected
    assert log.temperature[0] == 20


@pytest.mark.parametrize(
    ("content", "options", "phrases"),
    [
        ("t,Input,Output,PV\n0,1,2,3\n1,2,3,4", {}, ['--input: 2 "Input", 3 "Output"']),
        ("t,u,T1,T2\n0,1,2,3\n1,2,3,4", {}, ['--temperature: 3 "T1", 4 "T2"']),
        ("u,y\n0,20\n1,21", {}, ["--time", "--period"]),
        (ROWS, {}, ["--time", "--input", "--temperature", '3 (starts "20.5")']),
        (HEAD + ROWS, {"input": "heater"}, ['no column "heater"', '2 "output"']),
        (HEAD + ROWS, {"input": "4"}, ['no column "4"']),
        (HEAD + ROWS, {"input": "3", "temperature": "temp"}, ["the same column"]),
        ("t,u,u,y\n0,1,2,3\n1,2,3,4", {"input": "u"}, ["Give the number"]),
        ("t,u,y\n0,auto,3\n1,auto,4", {"input": "u"}, ["needs numbers", '"auto"']),
        (HEAD + ROWS.replace(".", ","), {}, ["does not line up", "semicolons"]),
        (HEAD + ROWS.replace(".", ""), {"temperature_unit": "X"}, ["C, F, K"]),
        (HEAD + ROWS.replace(".", "00"), {}, ["temperatures such as 20005"]),
        (HEAD + ROWS + ROWS, {}, ["goes back by 7 s at line 10"]),
        (HEAD + ROWS, {"period": 0}, ["--period must be above 0"]),
        (HEAD + ROWS, {"period": 1, "time": "1"}, ["--period is for"]),
        (HEAD + ROWS, {"encoding": "klingon"}, ["--encoding"]),
        (HEAD, {}, ["no rows"]),
        ("", {}, ["is empty"]),
        (bytes(range(256)) * 4, {}, ["not text"]),
        (b"\xd0\xcf\x11\xe0 and more", {}, ["Save it as plain .xlsx"]),
        (b"PK\x03\x04 cut short", {}, ["damaged"]),
        (stamped(0.4166, 0.4167, 0.4168), {}, ["--time-unit"]),
        (stamped("0:00", "0:10", "0:20"), {}, ["hours:minutes or minutes:seconds"]),
        (
            stamped("01/02/2025 23:59", "02/02/2025 00:01"),
            {},
            ["day-first or month-first", "--dates"],
        ),
    ],
)
def test_what_is_not_clear_is_refused_with_its_cure(content, options, phrases, read):
    with pytest.raises(BadInput) as refusal:
        read(content, **options)
    assert all(phrase in str(refusal.value) for phrase in phrases), refusal.value


@pytest.mark.parametrize(
    ("stamps", "options", "seconds"),
    [
        (("01/02/2025 23:59", "02/02/2025 00:01"), {"dates": "day-first"}, [0, 120]),
        (("02/01/2025 23:59", "02/02/2025 00:01"), {"dates": "month-first"}, [0, 120]),
        (("01/02/2025 10:00", "01/02/2025 10:01"), {}, [0, 60]),  # the order cannot matter
        (("01.02.2025 23:59:59,5", "02.02.2025 00:00:01,0"), {}, [0, 1.5]),
        (("31-Dec-24 23:59:00", "1-Jan-25 00:00:00"), {}, [0, 60]),
        (("31. Mai 2025 23:59", "1. Juni 2025 00:00"), {}, [0, 60]),
        (("Jan 31 2025 23:59:00 CET", "Feb 1 2025 00:00:00 CET"), {}, [0, 60]),
        (("20250131235959", "20250201000001"), {}, [0, 2]),
        (("2025-01-31 23:59:00", "2025-02-01", "2025-02-01 00:01:00"), {}, [0, 60, 120]),
        (("2025-10-26T02:59:00+02:00", "2025-10-26T02:00:00+01:00"), {}, [0, 60]),
        ([f"2025-10-26 02:{m}" for m in ("58", "59", "00", "01")], {}, [0, 60, 120, 180]),
        ([f"2025-03-30 0{m}" for m in ("1:58", "1:59", "3:00", "3:01")], {}, [0, 60, 120, 180]),
        (("0 days 23:59:59", "1 days 00:00:01"), {}, [0, 2]),
        (("23:59:59", "24:00:01", "47:00:00"), {}, [0, 2, 82801]),
        (("12:59:58", "12:59:59", "01:00:00"), {}, [0, 1, 2]),
        (("23:58", "23:59", "00:00"), {}, [0, 60, 120]),
        (("59:58.5", "59:59.5", "00:00.5"), {}, [0, 1, 2]),
        (("59:58", "59:59", "1:00:00"), {}, [0, 1, 2]),
        (("0:00", "0:10"), {"time_unit": "min"}, [0, 10]),
        (("0:00", "0:10"), {"time_unit": "h"}, [0, 600]),
        (("10:00:02", "10:00:01", "10:00:00"), {}, [0, 1, 2]),
        ((0, 1, 3, 2, 4, 5), {}, [0, 1, 2, 3, 4, 5]),
        ((7, 7, 9, 11, 13), {}, [0, 0, 2, 4, 6]),
        (["9:00"] + ["9:01"] * 3 + ["9:02"] * 3 + ["9:03"], {}, list(range(0, 160, 20))),
        (("x", "y", "z"), {"period": 2.5}, [0, 2.5, 5]),
    ],
)
def test_times_as_people_spell_them(stamps, options, seconds, read):
    assert read(stamped(*stamps), **options).time == pytest.approx(seconds)


def test_rows_far_apart_with_no_unit_draw_a_warning(read):
    assert "--time-unit" in read(stamped(0, 500, 1000)).warnings[0]
    assert not read(stamped(0, 500, 1000, name="time (s)")).warnings


def test_a_gap_in_the_record_draws_a_warning(read):
    assert "before line 10" in read(HEAD + ROWS + "900,20,30\n").warnings[0]


def test_an_empty_output_holds_and_an_empty_temperature_is_missing(read):
    log = read(HEAD + "0,,20\n1,5,n/a\n2,,22\n3,7,\n4,7,24\n")
    assert log.values["input"].tolist() == [5, 5, 5, 7, 7]
    assert log.temperature == pytest.approx([20, np.nan, 22, np.nan, 24], nan_ok=True)
    assert not log.warnings


@pytest.mark.parametrize(
    ("row", "phrase"),
    [
        ("3,20,#DIV/0!", 'Line 5 cannot be read: "#DIV/0!" in column 3 "temp"'),
        ("3,20,inf", "Line 5"),
        ("3,20,-999", "Impossible readings"),
        ("3,20,23,5", "does not have 3 cells"),
        ('3,20,"oops', '"oops"'),
        ("time,output,temp", "Line 5"),
        (",20,23.5", "it has no time"),
        ("3,20,\x1b[2Jgone", '"[2Jgone"'),
    ],
)
def test_a_bad_row_is_reported_and_the_rest_are_kept(row, phrase, read):
    log = read(HEAD + ROWS.replace("3,20,23.5", row))
    assert phrase in log.warnings[0]
    known = np.isfinite(log.temperature)
    assert log.time[known].tolist() == [0, 1, 2, 4, 5, 6, 7]
    assert log.temperature[known] == pytest.approx(log.time[known] + 20.5)


def test_a_missing_cell_between_spaces_does_not_shift_the_others(read):
    log = read((HEAD + ROWS.replace("3,20,", "3,,")).replace(",", " "))
    assert log.values["input"].max() == 20
    assert "Line 5" in log.warnings[0]


@pytest.mark.parametrize(("remark", "last_line"), [("lid opened", 9), ('"lid\nopened"', 10)])
def test_a_remark_at_the_end_of_a_row_does_no_harm(remark, last_line, read):
    log = read(HEAD + ROWS.replace("23.5", f"23.5,{remark}"))
    assert (log.temperature[3], log.lines[-1], log.warnings) == (23.5, last_line, [])


def test_units_in_the_cells_are_used(read):
    log = read(HEAD + "0,0 %,68 °F\n1,20 %,86 °F\n")
    assert log.temperature == pytest.approx([20, 30])


def test_a_name_may_run_over_two_lines(read):
    assert read('"Time\n(min)",Output,"Temp\n(K)"\n0,0,293.15\n1,5,294\n').time[-1] == 60


def test_names_in_another_code_page_take_an_option(read):
    content = ("Время;u;Температура\n" + ROWS.replace(",", ";")).encode("cp1251")
    assert read(content, encoding="cp1251").temperature[0] == 20.5


def test_a_workbook_with_two_tables_asks_for_the_sheet(read):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, temperature in (("Monday", 20), ("Tuesday", 30)):
        sheet = book.create_sheet(title)
        for row in (["t", "u", "y"], [0, 0, temperature], [1, 5, temperature]):
            sheet.append(row)
    book.save(saved)
    with pytest.raises(BadInput, match='--sheet: "Monday", "Tuesday"'):
        read(saved.getvalue())
    assert read(saved.getvalue(), sheet="tuesday").temperature[0] == 30


def test_the_limits_are_well_above_a_week_at_one_hertz():
    assert limits.MOST_ROWS > 5 * 604_800
    assert limits.MOST_BYTES > 500 * 604_800


def test_a_file_past_a_limit_is_refused(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    with pytest.raises(BadInput, match="size limit of 500 MB"):
        read_log(tmp_path / "huge.csv", Options())
    with pytest.raises(BadInput, match="size limit of 5,000,000 rows"):
        read(HEAD + "1,2,3\n" * limits.MOST_ROWS)
    with pytest.raises(BadInput, match="size limit of 2,000 columns"):
        read("1," * 3000)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 2_000_000)
    monkeypatch.setattr(limits, "MOST_BYTES", 1_000_000)
    with pytest.raises(BadInput, match="unpacked, is over the size limit"):
        read(packed.getvalue())


@pytest.mark.parametrize(
    "content",
    [
        "0,45\n600,40\n600,30\n",
        "Time (min);Set point\n0;45\n10;40,0\n\n10;30\n",
        "time\ttemp °F\n0:00:00\t113\n0:10:00\t104\n0:10:00\t86\n",
    ],
)
def test_a_curve_keeps_every_row_as_written(content, tmp_path):
    (tmp_path / "curve.csv").write_text(content, encoding="utf-8")
    curve = read_curve(tmp_path / "curve.csv")
    assert curve.time.tolist() == [0, 600, 600]
    assert curve.temperature == pytest.approx([45, 40, 30])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("t,T\n0,45\n600,4o\n900,30\n", "Line 3"),
        ("t,T\n0,45\n600,4o\n", "Line 3"),
        ("t,T\n0,4o\n600,45\n900,30\n", "Line 2"),
        ("t,T\n0,45\n900,40\n600,35\n1200,30\n", "goes back"),
        ("t,T\n0,45\n600,\n900,30\n", None),
        ("t,T\n0,\n600,40\n900,30\n", "first or last row"),
        ("t,T1,T2\n0,1,2\n5,2,3\n", "temperature_column"),
    ],
)
def test_a_curve_with_a_slip_is_refused_but_an_empty_cell_is_not(content, cause, tmp_path):
    (tmp_path / "curve.csv").write_text(content)
    if cause is None:
        assert read_curve(tmp_path / "curve.csv").time.tolist() == [0, 900]
        return
    with pytest.raises(BadInput, match=cause):
        read_curve(tmp_path / "curve.csv")
