"""Daily reports: dates in the title, summaries under the table, spans, twin columns, Parquet."""

import io
import zipfile
from datetime import date, time

import pandas as pd
import polars as pl
import pytest

import dermarket as dm
from dermarket.data.reading import cells
from tests.data.reading.exports import workbook, zipped
from tests.data.reading.test_faults import FAULTS, starts

MISO = (FAULTS / "0.2.0" / "miso_da.csv").read_text()
SPAIN = "Precio marginal en el sistema español"


def omie(day, labels):
    def row(name, values):
        return f"{name};{';'.join(values)};\n"

    return (
        f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2024 - 13:10;;{day};"
        "Precio del mercado diario (EUR/MWh);;;;\n\n"
        + row("", map(str, labels))
        + row(f"{SPAIN} (EUR/MWh)", (f"  {k},50" for k in range(len(labels))))
        + row("Precio marginal en el sistema portugués (EUR/MWh)", ["7,00"] * len(labels))
        + row("Energía total del mercado Ibérico (MWh)", ["21.500,5"] * len(labels))
        + ";;;;;\n"
    ).encode("cp1252")


@pytest.mark.parametrize("option", ["column", "location"])
@pytest.mark.parametrize(
    ("day", "labels", "first", "step"),
    [
        ("05/06/2024", range(1, 25), "2024-06-04 22:00Z", "h"),
        ("31/03/2024", range(1, 24), "2024-03-30 23:00Z", "h"),
        ("27/10/2024", range(1, 26), "2024-10-26 22:00Z", "h"),
        (
            "05/10/2025",
            [f"H{k // 4 + 1}Q{k % 4 + 1}" for k in range(96)],
            "2025-10-04 22:00Z",
            "15min",
        ),
    ],
)
def test_omie(save, option, day, labels, first, step):
    series = dm.read_series(save(omie(day, labels)), **{option: SPAIN})
    assert series.index.equals(pd.date_range(first, periods=len(labels), freq=step))
    assert series.tolist() == [k + 0.5 for k in range(len(labels))]
    assert series.attrs["unit"] == "EUR/MWh"


def test_each_of_omies_rows_has_its_own_unit(save):
    series = dm.read_series(
        save(omie("05/06/2024", range(1, 25))), "Energía total del mercado Ibérico"
    )
    assert (series.iloc[0], series.attrs["unit"]) == (21500.5, "MWh")


def test_omies_file_without_a_header(save):
    rows = "".join(f"2024;10;27;{hour};1.5;{hour}.25;\n" for hour in range(1, 26))
    path = save(zipped({"marginalpdbc_20241027.1": f"MARGINALPDBC;\n{rows}*\n"}))
    series = dm.read_series(path, "MarginalES")
    assert series.index.equals(pd.date_range("2024-10-26 22:00Z", periods=25, freq="h"))
    assert (series.iloc[-1], series.attrs["unit"]) == (25.25, "EUR/MWh")


DAYS = {
    "OMIE": (
        [omie(f"{day}/10/2024", range(1, 25 + (day == 27))) for day in (26, 27, 28)],
        SPAIN,
        pd.date_range("2024-10-25 22:00Z", periods=73, freq="h"),
    ),
    "MISO": (
        [MISO.replace("06/15", f"11/0{day}").encode() for day in (2, 3, 4)],
        "ALPHA.HUB",
        pd.date_range("2024-11-02 05:00Z", periods=72, freq="h"),
    ),
}


@pytest.mark.parametrize("publisher", DAYS)
def test_daily_files_join_as_a_list_an_archive_or_one_text(save, publisher):
    days, location, hours = DAYS[publisher]
    files = [save(content, f"{k}.txt") for k, content in enumerate(days)]
    market = dm.import_market(files, files, pd.Series(1.0, hours), location=location)
    assert market.prices.index.equals(hours) and market.prices.notna().all(axis=None)
    for content in (zipped({file.name: file.read_bytes() for file in files}), b"".join(days)):
        series = dm.read_series(save(content), location=location)
        assert series.index.equals(hours) and series.tolist() == market.prices["da"].tolist()


def test_a_node_whose_name_looks_like_a_date_starts_no_new_day(save):
    series = dm.read_series(save(MISO.replace("BETA.HUB", "B-1-2-03")), location="B-1-2-03")
    assert (starts(series)[0], series.sum()) == ("2024-06-15 05:00", 24)


def test_misos_other_prices(save):
    series = dm.read_series(save(MISO), location="ALPHA.HUB", where={"Value": "MCC"})
    assert (series.sum(), series.attrs["unit"]) == (24, "USD/MWh")


@pytest.mark.parametrize(
    "title",
    [
        "Delivery day: 15.06.2024",
        "Prices for Saturday, June 15, 2024",
        "Liefertag;2024-06-15\nErstellt;14.06.2024 13:00",
        "Published 14/06/2024 for 15/06/2024",
        "Precios del 15 de junio de 2024",
        "Site;7;Date;15/06/2024",
    ],
)
@pytest.mark.parametrize(
    "table",
    [
        "Hour;Price\n" + "".join(f"{k + 1};{k}\n" for k in range(24)),
        "Zeit;Preis\n" + "".join(f"{k:02}:00;{k}\n" for k in range(24)) + "Summe;276\n",
        "Block;Price\n" + "".join(f"{k:02} - {k + 1:02};{k}\n" for k in range(24)),
        "Node;" + ";".join(f"{k}:00" for k in range(24)) + "\nA;" + ";".join(map(str, range(24))),
    ],
    ids=["hours", "times", "spans", "across"],
)
def test_a_date_in_the_title(save, title, table):
    series = dm.read_series(save(f"{title}\n{table}"), timezone="UTC")
    assert series.index.equals(pd.date_range("2024-06-15 00:00Z", periods=24, freq="h"))
    assert series.tolist() == list(range(24))


def test_a_sheet_or_a_dated_line_for_each_day(save):
    rows = [["Time", "kW"], ["10:00", 1], ["11:00", 2]]
    book = workbook({str(day): [[f"Date: {day}.06.2024"], *rows] for day in (15, 16)})
    text = "15.06.2024\nTime;kW\n10:00;1\n11:00;2\n16.06.2024\n10:00;1\n11:00;2\n"
    for content in (book, text):
        found = starts(dm.read_series(save(content), timezone="UTC"))
        assert found == [f"2024-06-{day} {hour}:00" for day in (15, 16) for hour in (10, 11)]


@pytest.mark.parametrize(
    ("title", "hours", "cause"),
    [
        ("Prices", (1, 2, 3), "no date of delivery"),
        ("Created 14.06.2024", (1, 2, 3), "no date of delivery"),
        ("Auction date: 14.06.2024", (1, 2, 3), "no date of delivery"),
        ("As of 16.06.2024", (1, 2, 3), "no date of delivery"),
        ("15.06.2024 to 16.06.2024", (1, 2, 3), "several dates"),
        ("15.06.2024", (22, 23, 0, 1), "line 5: runs past midnight"),
    ],
)
def test_a_title_that_does_not_date_the_rows(save, title, hours, cause):
    rows = "".join(f"{hour}:00;1\n" for hour in hours)
    with pytest.raises(dm.InputError, match=cause):
        dm.read_series(save(f"{title}\nTime;x\n{rows}"), timezone="UTC")


def test_numbered_half_hours_across(save):
    numbers = ";".join(map(str, range(1, 49)))
    series = dm.read_series(save(f"15.06.2024\nNode;{numbers}\nA;{numbers}"), timezone="UTC")
    assert (starts(series)[-1], series.iloc[-1]) == ("2024-06-15 23:30", 48)


@pytest.mark.parametrize("times", [(1718409600, 1718413200), (202406150000, 202406150100)])
def test_48_numbered_members_are_no_half_hours(save, times):
    numbers = ";".join(map(str, range(1, 49)))
    path = save(f"time;{numbers}\n" + "".join(f"{time};{numbers}\n" for time in times))
    prices = FAULTS / "0.2.0" / "prices_for_import.csv"
    market = dm.import_market(prices, prices, path, timezone="UTC")
    assert market.generation.to_numpy().tolist() == [list(range(1, 49))] * 2


def test_one_of_48_numbered_members_by_day(save):
    numbers = ";".join(map(str, range(1, 49)))
    path = save(f"date;{numbers}\n2024-06-15;{numbers}\n2024-06-16;{numbers}")
    assert dm.read_series(path, "3", timezone="UTC").tolist() == [3, 3]


def test_a_title_does_not_replace_dates_that_cannot_be_read(save):
    path = save("Report 17.06.2024\nDate;Time;x\n15/06;10:00;1\n16/06;11:00;1")
    with pytest.raises(dm.InputError, match="time_format"):
        dm.read_series(path, timezone="UTC")


def test_times_in_the_details_above_a_table(save):
    text = "17.06.2024\nFrom;To\n08:00;12:00\n13:00;17:00\n"
    text += "time;x\n2024-06-15 10:00;1\n2024-06-15 11:00;2"
    assert starts(dm.read_series(save(text), timezone="UTC"))[0] == "2024-06-15 10:00"


@pytest.mark.parametrize("title", ["Tariff", "From 01.01.2024", "01.01.2024 to 31.12.2024"])
def test_a_sheet_of_hours_beside_the_data(save, title):
    tariff = [[title], ["Hour", "x"], [1, 5], [2, 5], [3, 5]]
    path = save(workbook({"Tariff": tariff, "Data": [["time", "x"], ["2024-06-15 12:00", 1]]}))
    assert dm.read_series(path, timezone="UTC").tolist() == [1]


def test_a_tariffs_hours_above_seconds_since_1970(save):
    text = "Tariff;From;To\nDay;07:00;23:00\nNight;23:00;07:00\ntimestamp;x\n1718409600;1"
    assert starts(dm.read_series(save(text))) == ["2024-06-15 00:00"]


def test_a_later_report_with_no_date_is_refused(save):
    table = "Time;x\n10:00;1\n11:00;2\n"
    with pytest.raises(dm.InputError, match=r"line 6.*no date of delivery"):
        dm.read_series(save(f"15.06.2024\n{table}{table}"), timezone="UTC")


def test_a_days_total_is_told_from_its_midnight(save):
    text = "time;Site;x\n2024-06-15 23:00;Max Park;1\n2024-06-15;Total;9\n2024-06-16;Max Park;2"
    assert dm.read_series(save(text), timezone="UTC").tolist() == [1, 2]


def hourly(row):
    return "Date;Hour;Site;x\n" + "".join(f"15.06.2024;{k};Max Park;1\n" for k in range(24)) + row


@pytest.mark.parametrize(
    "rows",
    [
        "15.06.2024;Total (MWh);;24",
        "15.06.2024;;Summe;24",
        "15.06.2024 Total;;;24",
        "15.06.2024;Baseload;;1\n15.06.2024;Peak;;1\n15.06.2024;Off-Peak 1;;1",
        "Somme;;;24\nMoyenne;;;1\nÉcart;;;0\nMáximo;;;1",
        "Totaal;;;24\nGemiddelde;;;1\nDurchschnitt;;;1\nPromedio;;;1",
        "Summary\n15.06.2024;Spread;;0",
        "Date;Summary;;x\n15.06.2024;Max;;1\n;Min;;1\n;Avg;;1",
    ],
)
def test_summary_rows_are_left_out_with_a_note(save, rows):
    series = dm.read_series(save(hourly(rows)), timezone="UTC")
    assert series.tolist() == [1] * 24
    assert "line 26: left out" in series.attrs["notes"][0]


@pytest.mark.parametrize("row", ["16.06.2024;O;A;1", "??;0;Max Park;1", "16.06.2024;;Minden;1"])
def test_a_last_row_with_a_damaged_time_is_no_summary(save, row):
    with pytest.raises(dm.InputError, match="line 26"):
        dm.read_series(save(hourly(row)), timezone="UTC")


def test_merged_dates_and_hours_beside_spans(save):
    rows = [["15-06-2024", 1, "00:00 - 00:30", 1], [None, None, "00:30 - 01:00", 2]]
    book = workbook({"A": [["Date", "Hour", "Time Block", "MCP (Rs/MWh)"], *rows]})
    assert starts(dm.read_series(save(book))) == ["2024-06-14 18:30", "2024-06-14 19:00"]


@pytest.mark.parametrize(
    "mark",
    [
        *(" -> ", "->", " --> ", " => ", " > ", " \u2192 ", "\u2192", " \u27f6 ", " ~ ", "\uff5e"),
        *("..", " \u2026 ", " \u2212 ", "\u2011", " TO ", " until ", " tot ", " à ", " a ", " / "),
    ],
    ids=ascii,
)
@pytest.mark.parametrize(
    "form",
    ["15.06.2024;{}{}{}", "15.06.2024 {}{}{};", "15.06.2024 {}{}15.06.2024 {};"],
    ids=["own column", "after the date", "two dates"],
)
def test_spans(save, mark, form):
    spans = [("10:00", "10:15"), ("11:00", "11:15"), ("12:00", "12:15")]
    rows = "".join(f"{form.format(start, mark, end)};1\n" for start, end in spans)
    series = dm.read_series(save(f"Date;Quarter;kWh\n{rows}"), timezone="UTC", to_unit="kW")
    assert list(series.index.hour) == [10, 11, 12] and series.tolist() == [4] * 3


@pytest.mark.parametrize(
    "form", ["{:02} -> {:02}", "{}h00 - {}h00", "{}.00-{}.00", "{}h à {}h", "von {}:00 bis {}:00"]
)
def test_spans_of_hours(save, form):
    rows = "".join(f"15.06.2024;{form.format(k, k + 1)};1\n" for k in (9, 10, 11))
    assert list(dm.read_series(save(f"Date;Slot;x\n{rows}"), timezone="UTC").index.hour) == [
        9,
        10,
        11,
    ]


def test_the_row_that_is_no_span_is_blamed(save):
    text = (FAULTS / "0.2.0" / "elia_arrow.csv").read_text().replace("01:00 -> 01:15", "900.00")
    with pytest.raises(dm.InputError, match=r"line 6.*'900.00'") as caught:
        dm.read_series(save(text), "POS", timezone="UTC")
    assert "time_format" not in str(caught.value)


def test_a_title_is_not_glued_to_twin_columns(save):
    path = save("Meter,7\ntime,Usage,Unit,Usage,Unit\n2024-06-15T00:00Z,1,kWh,2,kW")
    with pytest.raises(dm.InputError, match="two columns named 'Usage'"):
        dm.read_series(path, "Usage")
    second = dm.read_series(path, "Usage #2")
    assert (second.tolist(), second.attrs["unit"]) == ([2], "kW")


def test_of_one_total_at_two_steps_the_finer_is_taken():
    series = dm.read_series(FAULTS / "0.2.0" / "utility_two_usage.csv", "Usage", timezone="UTC")
    assert series.tolist() == [0.5] * 8 and "two columns named 'Usage'" in series.attrs["notes"][0]


def parquet(columns):
    content = io.BytesIO()
    pl.DataFrame(columns).write_parquet(content)
    return content.getvalue()


NOON = pl.Series(["2024-06-15 12:00"]).str.to_datetime()


@pytest.mark.parametrize(
    "columns",
    [
        {"time": NOON, "x": [1.5]},
        {"x": [1.5], "__index_level_0__": NOON.dt.replace_time_zone("Europe/Berlin")},
        {"time": ["2024-06-15T10:00Z"], "x": [1.5], "__index_level_0__": [7]},
        {"date": [date(2024, 6, 15)], "time": [time(12)], "x": [1.5]},
        {"time": NOON, "x": pl.Series(["1.50"]).cast(pl.Decimal(5, 2))},
        {"time": NOON, "node": pl.Series(["A"], dtype=pl.Categorical), "x": [1.5], "ok": [None]},
    ],
)
def test_parquet(save, columns):
    for content in (parquet(columns), zipped({"a.parquet": parquet(columns)})):
        series = dm.read_series(save(content), timezone="Europe/Berlin")
        assert (starts(series), series.tolist()) == (["2024-06-15 10:00"], [1.5])


def test_parquet_that_is_damaged_nested_or_too_large(save, monkeypatch):
    whole = parquet({"time": NOON, "x": [1]})
    with pytest.raises(dm.InputError, match="Parquet file is damaged"):
        dm.read_series(save(whole[:-20]))
    with pytest.raises(dm.InputError, match="column 'x': holds lists"):
        dm.read_series(save(parquet({"time": NOON, "x": [[1]]})))
    monkeypatch.setattr(cells, "MAX_CELLS", 1)
    monkeypatch.delattr(pd.DataFrame, "__init__")  # it is refused before it is converted
    with pytest.raises(dm.InputError, match="too large"):
        dm.read_series(save(whole))


def test_a_daily_file_that_lacks_its_date_is_not_lost_unsaid(tmp_path):
    day = "Prices for {}\nHour,Price\n" + "".join(f"{hour:02}:00,5\n" for hour in range(24))
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        for name, title in (("a", "2024-06-15"), ("b", "today"), ("c", "2024-06-17")):
            archive.writestr(f"{name}.csv", day.format(title))
    series = dm.read_series(tmp_path / "days.zip", timezone="UTC")
    assert series.sum() == 48 * 5
    assert "no table was found in 'b.csv'" in " ".join(series.attrs["notes"])
