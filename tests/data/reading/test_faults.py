"""Made-up files in publishers' layouts, which were once misread or refused."""

import json

import pandas as pd
import pytest

import dermarket as dm
from dermarket.cli import run
from tests.data.reading.exports import zipped
from tests.support import ROOT

FAULTS = ROOT / "tests" / "data" / "faults"
ENTRIES = json.loads((FAULTS / "expected.json").read_text(encoding="utf-8"))
ENTRIES += [
    entry | {"file": f"0.2.0/{entry['file']}"}
    for entry in json.loads((FAULTS / "0.2.0" / "expected.json").read_text(encoding="utf-8"))
]
SERIES = [entry for entry in ENTRIES if "values" in entry]
REFUSED = ("pvwatts.csv", "entsoe_filled_spring_hour.csv")


def assert_as_expected(series, entry):
    ends = [pd.Timestamp(entry[end]) for end in ("first", "last")]
    assert [series.index[0], series.index[-1]] == ends
    assert (len(series), series.sum()) == (entry["values"], pytest.approx(entry["sum"]))


def entry_for(name):
    return next(entry for entry in SERIES if entry["file"] == name)


def starts(series):
    return [f"{time:%Y-%m-%d %H:%M}" for time in series.index]


@pytest.mark.parametrize("entry", SERIES, ids=lambda entry: entry["file"])
def test_the_right_reading(entry):
    if entry["file"] in REFUSED:
        with pytest.raises(dm.InputError, match=entry["or_refusal_naming"]):
            dm.read_series(FAULTS / entry["file"], **entry["arguments"])
    else:
        assert_as_expected(dm.read_series(FAULTS / entry["file"], **entry["arguments"]), entry)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("aemo_dashboard.csv", "AUD/MWh"),
        ("aemo_price_and_demand.csv", "AUD/MWh"),
        ("kpx_smp_cp949.csv", "KRW/kWh"),
        ("jepx_cp932.csv", "JPY/kWh"),
        ("nyiso_fuelmix_month.zip", "MW"),
        ("ninja.csv", "kW"),
        ("0.2.0/iex_snapshot.xlsx", "INR/MWh"),
        ("0.2.0/nem12.csv", "kWh"),
        ("0.2.0/pvgis_hourly.csv", "W"),
    ],
)
def test_a_layout_needs_no_options(name, unit):
    series = dm.read_series(FAULTS / name)
    assert_as_expected(series, entry_for(name))
    assert series.attrs["unit"] == unit


def test_a_value_in_the_skipped_hour_of_a_stated_zone(save):
    entry = entry_for("entsoe_filled_spring_hour.csv")
    with pytest.raises(dm.InputError, match=r"02:00 has a value.*Delete") as caught:
        dm.read_series(FAULTS / entry["file"])
    assert "timezone" not in str(caught.value)
    text = (FAULTS / entry["file"]).read_text()
    for mended in (text.replace("03:00,30", "03:00,"), text.replace(text.split("\n")[3], "")):
        assert_as_expected(dm.read_series(save(mended)), entry)


def test_simulations_take_a_year_and_keep_standard_time(save):
    entry = entry_for("pvwatts.csv")
    assert_as_expected(
        dm.read_series(FAULTS / entry["file"], year=2023, **entry["arguments"]), entry
    )
    july = (FAULTS / "pvwatts.csv").read_text().replace('"1","1"', '"7","1"') + '"Totals","","",1,2'
    series = dm.read_series(save(july), timezone="America/Denver", year=2024)
    assert starts(series)[0] == "2024-07-01 16:00" and series.sum() == 600
    july = (FAULTS / "pvsyst.csv").read_bytes().replace(b"15/01/20", b"02/07/90")
    series = dm.read_series(save(july), timezone="Europe/Berlin", year=2024)
    assert starts(series)[0] == "2024-07-02 07:00" and series.attrs["unit"] == "W"


@pytest.mark.parametrize("zone", ["Etc/GMT-1", "Europe/London"])
def test_ninjas_local_time_is_in_the_zone_that_its_title_gives_it(save, zone):
    path = save((FAULTS / "ninja.csv").read_text().replace("Etc/GMT-1", zone))
    assert_as_expected(dm.read_series(path, time_column="local_time"), entry_for("ninja.csv"))


def test_ninja_without_its_title(save):
    path = save("\n".join((FAULTS / "ninja.csv").read_text().split("\n")[3:]))
    assert_as_expected(dm.read_series(path, timezone="Asia/Tokyo"), entry_for("ninja.csv"))


@pytest.mark.parametrize(
    ("text", "zone"),
    [
        ("time,local_time,x\n2024-06-01 00:00,2024-06-01 01:00,1", "UTC"),
        ("time,local_time,x\n2024-06-01 00:00,2024-06-01 01:00,1", "Europe/Berlin"),
        ("start,local_time,x\n2024-06-01 00:00,2024-06-01 01:00,1", "UTC"),
        ("a_utc,b_utc,x\n2024-06-01 00:00,2024-06-01 01:00,1", "UTC"),
        ("time_utc,time,x\n2024-06-01 00:00,2024-06-03 01:00,1", "UTC"),
        ("time,stamp,x\n2024-06-01 00:00Z,2024-06-01 00:00+01:00,1", "UTC"),
        ("date,time,local time,x\n2024-06-01,00:00,01:00,1", "UTC"),
        ("date,time,timestamp,x\n2024-06-01,03:00,2024-06-01 01:00,1", "UTC"),
        ("date,hour,local hour,x\n2024-06-01,0,1,1", "UTC"),
    ],
)
def test_times_that_disagree_are_never_chosen_between(save, text, zone):
    with pytest.raises(dm.InputError, match=r"which disagree.*time_column="):
        dm.read_series(save(text), timezone=zone)


@pytest.mark.parametrize(
    "text",
    [
        "local,time_utc,x\n2024-06-01 02:00,2024-06-01 00:00,1",
        "time,stamp,x\n2024-06-01 00:00Z,2024-06-01 02:00+02:00,1",
        "time,published,x\n2024-06-01 00:00,2024-05-31 12:00,1",
        "time,interval end,x\n2024-06-01 01:00,2024-06-01 01:00,1",
        "Interval,GMTIntervalEnd,Settlement Location,LMP\n05/31/2024 20:00,06/01/2024 01:00,A,1",
    ],
)
def test_times_that_agree(save, text):
    assert starts(dm.read_series(save(text), timezone="UTC")) == ["2024-06-01 00:00"]


@pytest.mark.parametrize(
    ("chosen", "start"), [("time", "2024-06-02 00:30"), ("timestamp", "2024-06-01 22:30")]
)
def test_either_of_a_whole_time_and_a_date_with_a_time_can_be_chosen(save, chosen, start):
    path = save("date,time,timestamp,x\n2024-06-02,00:30,2024-06-01 22:30,1")
    assert starts(dm.read_series(path, timezone="UTC", time_column=chosen)) == [start]


@pytest.mark.parametrize("local", [1, 2])
@pytest.mark.parametrize(("name", "mark"), [("end_utc", ""), ("period_end", "Z")])
def test_local_times_are_compared_with_ends_in_utc_on_one_clock(save, local, name, mark):
    """In Berlin's winter, the hour that ends at 01:00 UTC runs from 01:00 to 02:00."""
    rows = [f"2024-01-15 0{local + k}:00,2024-01-15 0{1 + k}:00{mark},1" for k in range(2)]
    series = dm.read_series(save("\n".join([f"time,{name},x", *rows])), timezone="Europe/Berlin")
    assert starts(series) == ["2024-01-15 00:00", "2024-01-15 01:00"]


@pytest.mark.parametrize("name", ["UTCTime", "GMTTimestamp", "utcdatetime", "UTCStartTime"])
def test_a_name_that_runs_on_from_utc_states_the_zone(save, name):
    series = dm.read_series(save(f"{name},x\n2024-06-01 00:00,1"), timezone="Europe/Berlin")
    assert starts(series) == ["2024-06-01 00:00"]


@pytest.mark.parametrize("options", [{}, {"time_column": "Interval"}])
def test_both_of_spps_times_are_ends_in_any_of_its_reports(save, options):
    rows = [f"06/05/2024 0{hour}:00:00,06/05/2024 0{hour + 5}:00:00,900" for hour in (1, 2)]
    path = save("\n".join(["Interval,GMTIntervalEnd,Averaged Actual", *rows]))
    series = dm.read_series(path, timezone="America/Chicago", **options)
    assert (starts(series), series.attrs["unit"]) == (["2024-06-05 05:00", "2024-06-05 06:00"], "")


def test_nyisos_custom_report(save):
    header = "RTD End Time Stamp,Zone Name,Zone PTID,RTD Zonal LBMP,RTD Zonal Losses"
    rows = [f"2023/03/05 00:{minute:02}:00,WEST,61752,{minute},0.1" for minute in (5, 10, 15)]
    series = dm.read_series(save("\n".join([header, *rows])))
    assert starts(series) == ["2023-03-05 05:00", "2023-03-05 05:05", "2023-03-05 05:10"]
    assert (series.tolist(), series.attrs["unit"]) == ([5, 10, 15], "USD/MWh")


AEMO_REPORT = """C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2024/01/15,00:00:09,1,DISPATCHIS,1
I,DISPATCH,CASE_SOLUTION,2,SETTLEMENTDATE,RUNNO,INTERVENTION
D,DISPATCH,CASE_SOLUTION,2,"2024/01/15 00:05:00",1,0
I,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,INTERVENTION,RRP,LASTCHANGED
D,DISPATCH,PRICE,5,"2024/01/15 00:05:00",1,NSW1,0,85.5,"2024/01/15 00:00:06"
D,DISPATCH,PRICE,5,"2024/01/15 00:05:00",1,NSW1,1,300,"2024/01/15 00:00:06"
D,DISPATCH,PRICE,5,"2024/01/15 00:05:00",1,SA1,0,-8.5,"2024/01/15 00:00:06"
I,DISPATCH,REGIONSUM,9,SETTLEMENTDATE,RUNNO,REGIONID,TOTALDEMAND
D,DISPATCH,REGIONSUM,9,"2024/01/15 00:05:00",1,NSW1,7000
C,"END OF REPORT",10
"""


@pytest.mark.parametrize(("column", "value"), [(None, 85.5), ("TOTALDEMAND", 7000)])
def test_an_aemo_report_of_several_tables(save, column, value):
    series = dm.read_series(save(AEMO_REPORT), column, "NSW1")
    assert (starts(series), series.tolist()) == (["2024-01-14 14:00"], [value])


def test_aemos_forecast_rows_are_not_prices(save):
    text = (FAULTS / "aemo_dashboard.csv").read_text() + "20/05/2023 16:30,99,1,1,1,1,FORECAST\n"
    assert_as_expected(dm.read_series(save(text)), entry_for("aemo_dashboard.csv"))


@pytest.mark.parametrize(
    ("name", "options", "unit"),
    [
        ("$/MWh", {}, "USD/MWh"),
        ("$/MWh", {"timezone": "Australia/Perth"}, "AUD/MWh"),
        ("$/MWh", {"timezone": "America/Edmonton"}, "CAD/MWh"),
        ("$/MWh", {"unit": "NZD/MWh"}, "NZD/MWh"),
        ("US$/MWh", {"timezone": "Australia/Perth"}, "USD/MWh"),
        ("Price (A$/MWh)", {}, "AUD/MWh"),
        ("Price ($AUD/MWh)", {}, "AUD/MWh"),
        ("Price (HK$/MWh)", {}, "HKD/MWh"),
        ("Price (NT$/kWh)", {}, "TWD/kWh"),
        ("PLD (R$/MWh)", {}, "BRL/MWh"),
    ],
)
def test_whose_dollars(save, name, options, unit):
    path = save(f"time,{name}\n2024-01-15T00:00Z,1")
    assert dm.read_series(path, **options).attrs["unit"] == unit


def test_ten_thousands_of_kilowatts(save):
    path = save("DATE,TIME,実績(万kW)\n2024/1/15,0:00,3".encode("cp932"))
    assert dm.read_series(path, to_unit="MW").tolist() == [30]


def test_a_settlement_date_of_unknown_origin_is_warned_of(save):
    path = save("SETTLEMENTDATE,price\n2024/01/15 03:05,1\n2024/01/15 03:10,1")
    assert "AEMO" in dm.read_series(path, timezone="UTC").attrs["notes"][0]
    assert not dm.read_series(path, timezone="UTC", hour_ending=True).attrs["notes"]


def test_runs_seconds_apart_in_a_plain_table(save):
    text = (FAULTS / "nyiso_seconds_apart.csv").read_text().replace("PTID", "id")
    options = {"timezone": "America/New_York", "hour_ending": True, "step": 60}
    series = dm.read_series(save(text), "LBMP", **options)
    assert_as_expected(series, entry_for("nyiso_seconds_apart.csv"))


def test_drift_in_the_repeated_hour_is_still_rounded(save):
    times = pd.date_range("2024-10-26 23:00Z", periods=48, freq="5min")
    drifted = times + pd.to_timedelta([k % 5 for k in range(48)], "s")
    rows = "".join(f"{time:%F %T},1\n" for time in drifted.tz_convert("Europe/Berlin"))
    assert list(dm.read_series(save(f"time,x\n{rows}"), timezone="Europe/Berlin").index) == list(
        times
    )


@pytest.mark.parametrize("name", ["jepx_cp932.csv", "kpx_smp_cp949.csv"])
def test_asian_files_with_dates_of_eight_digits(save, name):
    content = (
        (FAULTS / name).read_bytes().replace(b"2024/04/", b"202404").replace(b"2024/01/", b"202401")
    )
    assert_as_expected(dm.read_series(save(content)), entry_for(name))


def test_part_of_a_jepx_day(save):
    lines = (FAULTS / "jepx_cp932.csv").read_bytes().splitlines()
    series = dm.read_series(save(b"\n".join([lines[0], *lines[3:5]])))
    assert starts(series) == ["2024-04-14 16:00", "2024-04-14 16:30"]


def test_kpx_with_a_row_for_each_hour(save):
    rows = "".join(f"2024-01-15,{hour},제주,{hour}\n" for hour in range(1, 25))
    series = dm.read_series(save(f"거래일자,거래시간,지역,발전량(MWh)\n{rows}".encode("cp949")))
    assert starts(series)[0] == "2024-01-14 15:00" and series.tolist() == list(range(1, 25))


def test_nyiso_days_join_where_one_starts_out_of_turn(save):
    header = "Time Stamp,Name,PTID,LBMP ($/MWHr)\n"
    first = "".join(f"03/14/2023 23:{m:02}:00,W,1,10\n" for m in range(5, 60, 5))
    days = [first + "03/15/2023 00:00:00,W,1,70\n", "03/15/2023 00:02:30,W,1,5\n"]
    path = save(zipped({f"{number}.csv": header + rows for number, rows in enumerate(days)}))
    assert dm.read_series(path, step=60).iloc[0] == pytest.approx(15)


@pytest.mark.parametrize(
    "trailer", ['"T","24"', '"T","24 Zeilen"', '"T"', '"C","END OF REPORT",27']
)
def test_other_trailers(save, trailer):
    text = (FAULTS / "isone_trailer.csv").read_text().replace('"T","24 lines"', trailer)
    assert_as_expected(dm.read_series(save(text)), entry_for("isone_trailer.csv"))


def daily_files(save, dates):
    rows = ("".join(f"{date} {hour}:00Z,{hour}\n" for hour in range(24)) for date in dates)
    return [save(f"time,x\n{text}", f"{number}.csv") for number, text in enumerate(rows)]


@pytest.mark.parametrize("dates", [("11/12/2023", "11/13/2023"), ("12/11/2023", "13/11/2023")])
def test_one_file_settles_the_order_of_dates_for_the_others(save, dates):
    files = daily_files(save, dates)
    path = save(zipped({file.name: file.read_bytes() for file in files}))
    hours = pd.date_range("2023-11-12", periods=48, freq="h", tz="UTC")
    assert dm.read_series(path).index.equals(hours)
    assert dm.import_market(files, files, files).prices.index.equals(hours)


def test_files_that_show_both_orders_settle_nothing(save):
    files = daily_files(save, ("11/12/2023", "11/13/2023", "14/11/2023"))
    with pytest.raises(dm.InputError, match=r"0.csv.*day_first"):
        dm.import_market(files, files, files)


def test_energinets_settlement_gives_every_solar_and_wind_column(tmp_path):
    prices, output = (
        str(FAULTS / f"{n}.csv") for n in ("prices_for_import", "energinet_settlement")
    )
    inputs = ["--da", prices, "--rt", prices, "--generation", output]
    assert run(["import", *inputs, "--out", str(tmp_path)]) == 0
    given = pd.read_csv(output).filter(regex="Solar|Wind")
    assert dm.read_market(tmp_path).generation.sum().tolist() == given.sum().tolist()
    load = dm.import_market(prices, prices, output, load=output).load
    assert load.sum().sum() == 72 * 2500


def members_of(*names):
    hours = pd.date_range("2024-01-15", periods=3, freq="h", tz="UTC")
    prices = pd.Series([1.0, 2, 3], hours)
    market = dm.import_market(prices, prices, pd.DataFrame(dict.fromkeys(names, 1000.0), hours))
    return market.generation.iloc[0].to_dict(), market.notes


@pytest.mark.parametrize(("unit", "mw"), [("", 1000), (" (kW)", 1), (" [kWh]", 1), ("_kw", 1)])
@pytest.mark.parametrize(
    "site",
    [
        *("Price Farm", "Euro Park", "price_farm", "EuroPark", "Price Wind Farm", "Euro Solar"),
        *("Mount Price", "Speed River", "Flag Fen", "Charge Hill", "Total Energies Solar"),
        *("Long Hill", "Current River"),
    ],
)
def test_sites_whose_names_sound_like_something_else(site, unit, mw):
    assert members_of(site + unit, "Roof" + unit)[0] == {site: mw, "Roof": mw}


@pytest.mark.parametrize(
    "other",
    [
        *("Price", "Farm price", "Price (EUR/MWh)", "Price Farm (EUR/MWh)", "Revenue EUR"),
        *("Wind speed", "unix_timestamp", "Epoch", "latitude", "lon", "Voltage"),
    ],
)
def test_what_is_no_site_stays_out(other):
    assert list(members_of("Roof", other)[0]) == ["Roof"]


def test_a_doubtful_name_is_left_out_with_a_warning():
    members, notes = members_of("Roof", "Total Eren")
    assert list(members) == ["Roof"]
    assert any(note.startswith("Warning") and "'Total Eren'" in note for note in notes)


def test_a_problems_word_for_curtailment_is_answered_with_the_portfolios():
    folder = ROOT / "tests" / "release" / "0.1.0" / "files" / "market"
    with pytest.raises(dm.InputError, match='timing = "live", true means "dispatch"'):
        dm.load_task(data=folder, portfolio={"curtailment": "dispatch"})
    task = dm.load_task(data=folder, portfolio={"curtailment": True, "timing": "live"})
    assert task.actual(0).curtailment == "dispatch"


def test_the_two_portfolios():
    folder = ROOT / "tests" / "release" / "0.1.0" / "files" / "market"
    for name in ("portfolio_quoted_version.toml", "portfolio_empty.toml"):
        portfolio = dm.read_market(folder, portfolio=FAULTS / name).portfolio
        assert portfolio.curtailment and portfolio.format_version == 1
    assert not dm.read_market(folder, portfolio={"curtailment": False}).portfolio.curtailment
