"""Hand-worked readings of times, numbers and units, and what is refused."""

import gzip
from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dermarket as dm
from dermarket.data.reading import cells
from dermarket.data.reading.units import unit_in
from dermarket.formats.text import MAX_BYTES, read_text
from tests.data.reading.exports import workbook

BERLIN = "Europe/Berlin"


def table(times, values=None, header="time,value", separator=","):
    values = range(1, len(times) + 1) if values is None else values
    rows = (f"{time}{separator}{value}" for time, value in zip(times, values, strict=True))
    return "\n".join([header.replace(",", separator), *rows])


def hours(count, first="2024-01-15", step="h"):
    return pd.date_range(first, periods=count, freq=step, tz="UTC")


def clock(series):
    return [f"{time:%H:%M}" for time in series.index]


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-31T13:00:00",
        "2024-01-31 12:00:00.000Z",
        "2024-01-31 06:00-06:00",
        "2024-01-31 17:30:00 +0530",
        "2024-01-31 07:00 EST",
        "2024-01-31 22:00 AEST",
        "2024-01-31 13:00 BST",
        "2024/01/31 13:00",
        "31/01/2024 13:00",
        "1/31/24 1:00 PM",
        "31.1.2024 13.00",
        "31.01.24 13:00 Uhr",
        "31-Jan-24 13:00",
        "31. Januar 2024 13:00",
        "Wed, 31 Jan 2024 12:00:00 GMT",
        "January 31st, 2024 1:00\u202fp.m.",
        "Jan\xa031, 2024 1 PM",
        "2024年1月31日 13:00",
        "20240131T1300",
        "202401311300",
        "2024013113",
        "45322.541667",
        "1706702400000",
        "2024-01-31 12:59:59.997",
    ],
)
def test_date_spellings(save, stamp):
    series = dm.read_series(save(table([stamp], separator=";")), timezone=BERLIN)
    assert series.index.tolist() == [pd.Timestamp("2024-01-31 12:00Z")]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "0,5"], [1234, 0.5]),
        (["1.234", "0.500"], [1.234, 0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1\xa0234,5", "\u22122"], [1234.5, -2]),
        (["1'234.5", "(2.5)"], [1234.5, -2.5]),
        (["$12.50", "3.5-"], [12.5, -3.5]),
        (["1,5E+02", "n/e"], [150, np.nan]),
        (["#N/A", "7"], [np.nan, 7]),
        (["1,5 kWh", "7 kWh"], [1.5, 7]),
    ],
)
def test_number_spellings(save, cells, values):
    np.testing.assert_array_equal(
        dm.read_series(save(table(hours(2), cells, separator=";"))), values
    )


def test_another_column_shows_the_decimal_mark(save):
    path = save(table(hours(2), ["1.234;0,5", "12;1"], "time,a,b", ";"))
    assert dm.read_series(path, "a").tolist() == [1234, 12]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("Roof (kW)", "kW"),
        ("roof_kwh", "kWh"),
        ("SolarMWh", "MWh"),
        ("SOLARKWH", "kWh"),
        ("ENERGY KWH", "kWh"),
        ("site_1_kw", "kW"),
        ("Site 1 kW", "kW"),
        ("Roof 50 kW [Wh]", "Wh"),
        ("Power (W)", "W"),
        ("Preis ct/kWh", "ct/kWh"),
        ("price_eur_mwh", "EUR/MWh"),
        ("Roof 50 kWp", None),
        ("Park 5MW", None),
        ("Bookwood W", None),
    ],
)
def test_units_in_names(name, label):
    assert getattr(unit_in(name), "label", None) == label


AUTUMN = ["2024-10-27 01:00", "2024-10-27 02:00", "2024-10-27 02:00", "2024-10-27 03:00"]
SPRING = [f"2024-03-31 0{hour}:00" for hour in (1, 2, 3)]
AMBIGUOUS = {
    "timezone": (table(["2024-01-15 01:00"]), "no time zone", BERLIN, "2024-01-15 00:00", 1),
    "day_first": (table(["01/02/2024 00:00Z"]), "day or the month", True, "2024-02-01 00:00", 1),
    "decimal": (
        table(hours(1), ["1.234"], separator=";"),
        "thousands",
        "comma",
        "2024-01-15",
        1234,
    ),
    "column": (table(hours(1), ["1,2"], "time,a,b"), "several columns", "B", "2024-01-15", 2),
    "location": (
        table(hours(1).repeat(2), ["a,1", "b,2"], "time,node,price"),
        "several locations",
        "b",
        "2024-01-15",
        2,
    ),
    "duplicates": (table(hours(1).repeat(2)), "two values", "mean", "2024-01-15", 1.5),
    "where": (
        table(hours(1).repeat(2), ["old,1", "new,2"], "time,run,price"),
        "two values",
        {"run": "new"},
        "2024-01-15",
        2,
    ),
    "hour_ending": (
        table(["2024-01-15,3"], header="date,hour (UTC),value"),
        "hour 0 nor hour 24",
        True,
        "2024-01-15 02:00",
        1,
    ),
    "time_column": (
        table(hours(1), [f"{hours(2)[1]},5"], "one,two,value"),
        "several columns of times",
        "two",
        "2024-01-15 01:00",
        5,
    ),
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_an_ambiguity_names_its_cause_and_the_option_that_settles_it(save, option):
    text, cause, choice, start, value = AMBIGUOUS[option]
    path = save(text)
    with pytest.raises(dm.InputError, match=rf"file.csv.*{cause}.* {option}=.*\(--{option[:3]}"):
        dm.read_series(path)
    assert dm.read_series(path, **{option: choice}).to_dict() == {
        pd.Timestamp(start, tz="UTC"): value
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(SPRING), r"line 3: 2024-03-31 02:00 has a value, but clocks .* skip.*UTC\+01:00"),
        (
            table([AUTUMN[k] for k in (3, 1, 0, 2)] + ["2024-10-27 04:00", "2024-10-27 00:00"]),
            "not in order",
        ),
        (table(hours(24, "2024-01-15 01:00").tz_localize(None)), "mark the ends.*hour_ending"),
        (table(["13/01/2024 00:00", "01/14/2024 00:00"]), "day first, but .* month first"),
        (table(["2024-12-01 00:00", "13/01/2024 00:00"]), "swapped day and month"),
        (table(["24-01-15 00:00"]), "year last"),
        (table(["2024-01-15 00:00", "2024-02-30 00:00"]), "line 3.*not a valid time"),
        (table(["2024-01-15 00:00", "2024-01-15 26:00"]), "line 3.*not a valid time"),
        (table(["2024-01-15 00:00", "oops", "2024-01-15 02:00"]), "line 3.*not a valid time"),
        (table(["2024-01-15,1", "2024-01-15,25"], header="date,he,x"), "past the end of that day"),
        (table(["2024-01-15,02X"], header="date,he,x"), "marked as repeated"),
        (table(hours(2), ["1,5", "2"]), "line 2: has 3 cells"),
        (table(hours(2), ["1,5", "2.5"], separator=";"), "decimal point, but .* decimal comma"),
        (table(hours(3), [1, "about 2", 3]), "line 3, column 'value': 'about 2'"),
        (table(hours(3), [1, "1e999", 3]), "not a usable number"),
        (table(hours(3), [1, "1_0", 3]), "not a usable number"),
        (table(hours(3), [1, '"2', 3]), "line 3"),
        (table(hours(2), ["", ""]), "no column of values"),
        ("time,value", "holds no table"),
        ("", "holds no table"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x01", "not a text file"),
        (gzip.compress(b"time,value\n" * 99, mtime=0)[:-12], "gzip file is damaged"),
        (b"PK\x03\x04 and no more", "cannot be unpacked"),
    ],
    ids=lambda value: None if len(value) < 30 else "file",
)
def test_what_could_be_misread_is_refused(save, text, message):
    with pytest.raises(dm.InputError, match=message):
        dm.read_series(save(text), timezone=BERLIN)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "valeu"}, "nearest is 'value'"),
        ({"location": "west"}, "no location 'west'"),
        ({"timezone": "Berlin"}, "Europe/Berlin"),
        ({"unit": "horsepower"}, "unit: 'horsepower'"),
        ({"unit": "kW", "to_unit": "EUR/MWh"}, "does not convert"),
        ({"step": 60}, "average or add up"),
        ({"step": 7}, "divide an hour"),
        ({"day_first": "yes"}, "True or False"),
        ({"encoding": "klingon"}, "encoding"),
    ],
)
def test_bad_options(save, options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.read_series(save(table(hours(2))), **options)


def test_standard_time_all_year(save):
    assert clock(dm.read_series(save(table(SPRING)), timezone="UTC+01:00")) == [
        "00:00",
        "01:00",
        "02:00",
    ]


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ("Time zone: UTC\ntime", "10:00"),
        ("All times are in UTC +1\ntime", "09:00"),
        ("Time zone: (UTC+01:00) Amsterdam\ntime", "08:00"),
        ("time_utc", "10:00"),
        ("Time (GMT-05:00)", "15:00"),
        ("Period End", "07:00"),
        ("Kalenderdatum", "08:00"),
    ],
)
def test_what_a_file_states_comes_before_the_option(save, header, start):
    text = table(["2024-07-15 10:00"], header=f"{header},value")
    assert clock(dm.read_series(save(text), timezone=BERLIN)) == [start]


@pytest.mark.parametrize(
    "times", [["00:59:59", "01:59:59", "02:59:59"], ["0:00", "0:59:59", "2:00"]]
)
def test_times_a_second_short(save, times):
    text = table([f"2024-01-15 {time}Z" for time in times])
    assert clock(dm.read_series(save(text))) == ["00:00", "01:00", "02:00"]


def test_ends_that_include_midnight_on_the_spring_day(save):
    ends = pd.date_range("2024-03-31", periods=24, freq="h", tz=BERLIN)
    path = save(table(ends.strftime("%Y-%m-%d,%H:%M"), header="date,end,value"))
    assert dm.read_series(path, timezone=BERLIN).index.tolist() == list(ends - pd.Timedelta("1h"))


def test_a_converted_series_is_named_for_its_new_unit(save):
    path = save(table(hours(2), header="time,Roof (kWh)"))
    assert dm.read_series(path, to_unit="MW").name == "Roof [MW]"
    with pytest.raises(dm.InputError, match="is in kWh, but unit is 'MW'"):
        dm.read_series(path, unit="MW")


def test_repeated_quarters_sorted_by_the_clock(save):
    times = [f"2024-10-27 02:{minute}" for minute in ("00", "00", "30", "30")]
    assert dm.read_series(save(table(times)), timezone=BERLIN).tolist() == [1, 3, 2, 4]


def test_a_lone_repeated_hour_leaves_a_reported_gap(save):
    series = dm.read_series(save(table(sorted(set(AUTUMN)))), timezone=BERLIN)
    assert clock(series) == ["23:00", "00:00", "02:00"]
    assert "happens twice" in series.attrs["notes"][0]


@pytest.mark.parametrize("last", ["24:00", "00:00"])
def test_the_last_hour_of_a_day_shows_that_times_are_ends(save, last):
    times = [f"2024-01-15,{hour:02}:00" for hour in range(1, 24)] + [f"2024-01-15,{last}"]
    series = dm.read_series(save(table(times, header="Date,Time,kW")), timezone="UTC")
    assert series.to_dict() == dict(zip(hours(24), range(1, 25), strict=True))


def test_a_workbook_with_typed_dates_times_and_units(save):
    rows = [["Meter export"], [], ["Date", "Time", "Roof"], [None, None, "kWh"]]
    rows += [[datetime(2024, 2, 1), time(9, minute), 1.234] for minute in (0, 15)]
    path = save(workbook({"About": [["Read me"]], "Data": rows}), "meter.xlsx")
    series = dm.read_series(path, "Roof", timezone=BERLIN, to_unit="kW")
    assert clock(series) == ["08:00", "08:15"]
    assert series.tolist() == pytest.approx([4.936, 4.936])


def test_a_step_that_changes_within_a_file(save):
    times = hours(3).append(hours(8, "2024-01-15 03:00", "15min"))
    path = save(table(times, [8, 8, 8, 1, 2, 3, 4, 1, 1, 1, 1]))
    assert dm.read_series(path, unit="EUR/MWh", step=60).tolist() == [8, 8, 8, 2.5, 1]
    assert dm.read_series(path, unit="kWh", step=60).tolist() == pytest.approx([8, 8, 8, 10, 4])
    assert dm.read_series(path, unit="kWh", to_unit="kW").tolist()[2:5] == [8, 4, 8]
    assert dm.read_series(path, unit="MWh", step=15).tolist()[:5] == [2] * 5


def test_three_steps_in_one_file(save):
    parts = [hours(2), hours(4, "2024-01-15 02:00", "15min"), hours(12, "2024-01-15 03:00", "5min")]
    path = save(table(parts[0].append(parts[1:]), [1] * 18, "time,MWh"))
    assert dm.read_series(path, step=60).tolist() == pytest.approx([1, 1, 4, 12])


@given(missing=st.sets(st.integers(4, 90), max_size=40))
def test_missing_rows_are_gaps_and_not_longer_steps(missing):
    series = pd.Series(1.0, hours(96, step="15min"))
    hourly = dm.read_series(series.drop(series.index[list(missing)]), unit="MWh", step=60)
    whole = [hour for hour in range(24) if all(row // 4 != hour for row in missing)]
    assert hourly.dropna().to_dict() == dict.fromkeys(hours(24)[whole], 4)


def test_a_running_total_gives_each_intervals_energy(save):
    path = save(table(hours(5), [100, 103, 104, 0, 2]))
    np.testing.assert_array_equal(dm.read_series(path, cumulative=True), [3, 1, np.nan, 2, np.nan])


def test_a_name_in_another_code_page(save):
    path = save(table(hours(1), ["1,2"], "time,Łódź,Kraków").encode("cp1250"))
    assert dm.read_series(path, "Łódź").tolist() == [1]
    assert dm.read_series(path, "Łódź", encoding="cp1250").name == "Łódź"


def test_a_file_past_the_limit_is_refused_unread(save):
    path = save("")
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(dm.InputError, match="too large"):
        dm.read_series(path)


def test_a_gzip_that_expands_past_the_limit_is_refused(save):
    # Each part declares a small size, and only the last part's can be seen without unpacking.
    path = save(gzip.compress(b"0" * 600, mtime=0) * 2)
    assert len(read_text(path, limit=1200)) == 1200
    with pytest.raises(dm.InputError, match="too large"):
        read_text(path, limit=1199)
    with pytest.raises(dm.InputError, match="declares more"):
        read_text(path, limit=599)


def test_too_many_cells_are_refused(save, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELLS", 20)
    with pytest.raises(dm.InputError, match="too large"):
        dm.read_series(save(table(hours(11))))


@given(
    st.lists(
        st.tuples(st.integers(0, 120), st.sampled_from(['"', ",", ";", "\n", "", "9", "-", "x"])),
        max_size=4,
    )
)
def test_damage_never_crashes_the_reader(tmp_path, edits):
    text = table(AUTUMN, ["a,1.5"] * 4, "time,site,kW")
    for position, mark in edits:
        text = text[:position] + mark + text[position + 1 :]
    (tmp_path / "file.csv").write_text(text)
    try:
        series = dm.read_series(tmp_path / "file.csv", timezone=BERLIN)
    except dm.InputError as error:
        assert "file.csv" in str(error)
    else:
        assert series.index.is_monotonic_increasing and series.index.is_unique
