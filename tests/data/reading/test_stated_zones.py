"""A zone that a file states is used, or refused, or warned of. It is never passed over."""

import pandas as pd
import pytest

import dermarket as dm
from tests.data.reading.exports import workbook

ROWS = "2024-06-15 12:00;1\n2024-06-15 13:00;2\n"


def first_hour(path, timezone="America/Chicago", **options):
    series = dm.read_series(path, timezone=timezone, **options)
    warnings = [note for note in series.attrs["notes"] if note.startswith("Warning")]
    return series.index[0].hour, warnings


@pytest.mark.parametrize(
    "name",
    [
        *("Zeitzone", "Zeitzone von", "Tijdzone", "Fuseau horaire", "Zona horaria", "Fuso orario"),
        *("Fuso horário", "Tidszon", "Aikavyöhyke", "Strefa czasowa", "Zone", "anything"),
    ],
)
@pytest.mark.parametrize(
    ("cell", "hour"), [("UTC", 12), ("MESZ", 10), ("+03:00", 9), ("Europe/London", 11)]
)
def test_a_column_of_zones(save, name, cell, hour):
    path = save(f"Datum;von;{name};x\n15.06.2024;12:00;{cell};1\n15.06.2024;13:00;{cell};2")
    assert first_hour(path) == (hour, [])


@pytest.mark.parametrize(("summer", "winter"), [("CEST", "CET"), ("MESZ", "MEZ")])
def test_a_zone_that_changes_by_row(save, summer, winter):
    rows = [f"02:00;{winter};03:00;{winter};3", f"01:00;{summer};02:00;{summer};1"]
    rows.append(f"02:00;{summer};02:00;{winter};2")
    text = "Datum;von;Zeitzone von;bis;Zeitzone bis;x\n27.10.2024;" + "\n27.10.2024;".join(rows)
    series = dm.read_series(save(text))
    assert series.index.equals(pd.date_range("2024-10-26 23:00Z", periods=3, freq="h"))
    assert series.tolist() == [1, 2, 3]


def test_one_unknown_zone_among_known_ones(save):
    with pytest.raises(dm.InputError, match="'UTX' is not a known zone"):
        first_hour(save("time;Zeitzone;x\n2024-06-15 12:00;UTC;1\n2024-06-15 13:00;UTX;1"))


def test_a_load_zone_called_west_is_no_time_zone(save):
    assert first_hour(save("time;Zone;x\n2024-06-15 12:00;WEST;1")) == (17, [])


def test_a_column_of_zones_does_not_move_times_in_utc(save):
    assert first_hour(save("time_utc;timezone;x\n2024-06-15 12:00;CEST;1")) == (12, [])


LINES = {
    "# Tijdzone: UTC+1": 11,
    "Fuseau horaire : Europe/Paris": 10,
    "Zona horaria;Europe/Lisbon": 11,
    "# Fuso orario: Europe/Rome": 10,
    "Zeitzone: Berlin": 10,
    "Time zone: +05:00": 7,
    "Time zone: (UTC+01:00) Amsterdam, Berlin, Bern": 10,
    "Alle Zeitangaben in koordinierter Weltzeit": 12,
    "Heures en temps universel": 12,
    "Toutes les heures sont en heure de Paris": 10,
    "Precios en hora peninsular": 10,
    "# Exported 2024-06-16 08:00 CEST, all timestamps in UTC": 12,
    "Zeitraum 15.06.2024 bis 15.06.2024, Angaben in UTC": 12,
    "# Times in UTC, not local time": 12,
    "Alle Werte in MEZ (ohne Sommerzeit)": 11,
    "Prices 15.06.2024 (UTC)": 12,
    "Range 2024-06-15 00:00 - 2024-06-16 00:00 (UTC)": 12,
    "Orari in CET/CEST": 10,
    "All times are Pacific Time": 19,
}


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize(
    "form",
    ["{0}\ntime;x\n{1}", "time;x\n{0}\n{1}", "time;x\n{1}\n{0}"],
    ids=["title", "below the header", "footnote"],
)
def test_a_line_on_the_zone(save, line, form):
    assert first_hour(save(form.format(line, ROWS))) == (LINES[line], [])


@pytest.mark.parametrize(
    ("header", "hour"),
    [
        ("Zeit (Weltzeit);x", 12),
        ("Heure (TU);x", 12),
        ("Date (heure de Paris);x", 10),
        ("DatumUTC;x", 12),
        ("time;Preis (EUR/MWh, UTC)", 12),
    ],
)
def test_a_header_on_the_zone(save, header, hour):
    assert first_hour(save(f"{header}\n{ROWS}")) == (hour, [])


def test_a_comment_with_another_separator_is_no_header(save):
    assert first_hour(save("Zeitzone;UTC\ntime,x\n2024-06-15 12:00,1")) == (12, [])


def test_a_sheet_on_the_zone(save):
    sheets = {"Info": [["Zeitzone", "UTC"]], "Data": [["time", "x"], ["2024-06-15 12:00", 1]]}
    assert first_hour(save(workbook(sheets))) == (12, [])


@pytest.mark.parametrize(
    "line", ["Alle Angaben in MEZ", "Uren in CEST", "Mitteleuropäische Zeit", "Time zone: EET"]
)
def test_an_abbreviation_that_contradicts_the_given_zone(save, line):
    with pytest.raises(dm.InputError, match="not the clock of America/Chicago"):
        first_hour(save(f"{line}\ntime;x\n{ROWS}"))


@pytest.mark.parametrize(
    ("title", "hour"),
    [
        ("Zeitzone: Hauszeit", 17),
        ("Local time (UTC+1)", 17),
        ("Times in AWST", 17),
        ("Period: 2024-06-15 12:00 UTC", 17),
        ("Site time zone: Europe/Berlin\nTimestamps are given as UTC", 12),
    ],
)
def test_a_zone_that_is_not_used_is_warned_of(save, title, hour):
    found, warnings = first_hour(save(f"{title}\ntime;x\n{ROWS}"))
    assert found == hour and title.split("\n")[0] in warnings[0]


@pytest.mark.parametrize(
    "line",
    [
        "Erstellt am 16.06.2024 08:00 UTC",
        "Cet export est en heure locale",
        "Parc EST",
        "Pacific time series",
        "Time zone: local",
        "Times in CST",
    ],
)
def test_lines_that_leave_the_given_zone_alone(save, line):
    assert first_hour(save(f"{line}\ntime;x\n{ROWS}")) == (17, [])


def test_a_column_that_says_winter_time_in_summer(save):
    hour, warnings = first_hour(save("time;Zeitzone;x\n2024-06-15 12:00;MEZ;1"), "Europe/Berlin")
    assert hour == 11 and "in summer too" in warnings[0]


@pytest.mark.parametrize(
    "line",
    [
        "Download time: 1 July 2024, 8am UTC",
        "Last updated 01/07/2024 08:00 Eastern Time",
        "Created: 2024-07-01 08:00:00 +0000 UTC",
        "Date of download (UTC);2024-07-01 08:00",
        "Prices are published daily at 11:00 UK time",
        "Zulu Solar Farm",
        "Sydney time-of-use tariff",
        "Mountain Time Solar LLC",
        "Times converted from UTC to CET",
        "Times: UTC+1 (winter), UTC+2 (summer)",
        "Zeitangaben in Sommer- und Winterzeit",
        "Umstellung auf Winterzeit am 27.10.2024",
    ],
)
@pytest.mark.parametrize("form", ["{0}\ntime;x\n{1}", "time;x\n{1}\n{0}"])
def test_lines_on_something_else_move_no_time(save, line, form):
    assert first_hour(save(form.format(line, ROWS)), "Europe/Berlin") == (10, [])


@pytest.mark.parametrize(
    "line",
    [
        "Support: Mon-Fri 9am-5pm Eastern Time",
        "Source: GMT Energy Ltd",
        "Contact: Europe/London office",
        "EST = estimated value for this hour",
        "Export date 2024-07-01 (UTC)",
    ],
)
def test_a_footnote_that_only_mentions_a_zone_is_quoted(save, line):
    hour, warnings = first_hour(save(f"time;x\n{ROWS}{line}"), "Europe/Berlin")
    assert hour == 10 and line in warnings[0]


def test_a_line_that_overrules_the_given_zone_is_noted(save):
    series = dm.read_series(save(f"Tijdzone: UTC\ntime;x\n{ROWS}"), timezone="Europe/Berlin")
    assert series.index[0].hour == 12 and "'Tijdzone: UTC'" in series.attrs["notes"][0]


def test_a_footnote_does_not_move_a_publishers_clock(save):
    text = "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag\n"
    text += "06/15/2024,01:00,HB_WEST,1,N\n06/15/2024,02:00,HB_WEST,1,N\nSource: API (UTC)"
    assert first_hour(save(text))[0] == 5


@pytest.mark.parametrize("name", ["GMT Solar", "CET Brasov", "Power (EST)", "TZ 1", "Plant TZ"])
def test_a_member_is_no_zone(save, name):
    assert first_hour(save(f"time;{name}\n{ROWS}")) == (17, [])


@pytest.mark.parametrize(
    ("name", "cell", "hour"),
    [
        ("Plant", "PST", 10),
        ("Site", "Zulu", 10),
        ("Region", "Australia/Victoria", 10),
        ("Duration", "+01:00", 10),
        ("Timezone", "W. Europe Standard Time", 10),
        ("Timezone", "Central European Time", 10),
        ("Timezone", "Weltzeit", 12),
    ],
)
def test_cells_that_are_no_fixed_offset(save, name, cell, hour):
    path = save(f"time;{name};x\n2024-06-15 12:00;{cell};1")
    assert first_hour(path, "Europe/Berlin") == (hour, [])


def test_a_gap_in_a_column_of_zones(save):
    path = save("time;Timezone;x\n2024-06-15 12:00;UTC;1\n2024-06-15 13:00;n/a;1")
    assert list(dm.read_series(path).index.hour) == [12, 13]


def test_two_regions_in_words_are_refused(save):
    rows = "2024-06-15 12:00;Pacific Time;1\n2024-06-15 16:00;Eastern Time;1"
    with pytest.raises(dm.InputError, match="several time zones"):
        first_hour(save(f"time;Timezone;x\n{rows}"))
