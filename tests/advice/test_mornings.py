"""`bid` on data as it arrives: late, with gaps, with new sites, and at a new step."""

import re

import numpy as np
import pandas as pd
import pytest

import dermarket as dm
from dermarket.data.markets.history import with_members
from tests.advice.markets import (
    BATTERY,
    at_gate,
    blanked,
    changed,
    market,
    said,
    scored_offer,
    with_terms,
    write_folder,
)

pytestmark = pytest.mark.slow

DATE = "2021-03-01"
LATE = {"meter_delay_hours": 24, "imbalance_price_delay_hours": 96}
SITES = "[members.solar]\nsize_mw = 10\nbattery_mwh = 4\n[members.wind]\nsize_mw = 10\n"
LIVE = 'timing = "live"\npricing = "dual"\n'


def history(days=62, **terms):
    return market(days, **{"timing": "live", "pricing": "dual"} | terms)


def mw(bids, member=None):
    table = bids.table
    return (table if member is None else table[table["member"] == member])["mw"].to_numpy()


@pytest.mark.parametrize(
    ("start", "change", "hours", "forecasts"),
    [("2021-01-15", "2021-03-28", 23, True), ("2021-08-20", "2021-10-31", 25, False)],
)
def test_thirty_mornings_in_a_row(tmp_path, start, change, hours, forecasts):
    """Each morning's files end where its data has arrived. The full files give the same bid."""
    dates = np.datetime64(change) + np.arange(-14, 16)
    whole = history(95, start=start, forecasts=forecasts, timezone="Europe/Berlin", **LATE)
    whole = with_members(whole, whole.portfolio, lambda f: f.assign(new=f["solar"] / 2))
    whole = blanked(whole, "generation forecast", None, f"{dates[10] - 1} 21:00", ["new"])
    whole = blanked(whole, "generation", str(dates[3]), str(dates[3]), ["wind"])
    late = "".join(f"{key} = {value}\n" for key, value in LATE.items())
    portfolio = f'timezone = "Europe/Berlin"\n{LIVE}{late}{SITES}[members.new]\nsize_mw = 5\n'
    later, sold = write_folder(whole, tmp_path / "later", portfolio), {}
    for date in map(str, dates):
        morning = write_folder(at_gate(whole, date), tmp_path / "morning", portfolio)
        bids, again = (dm.bid(folder, date, rule="peer") for folder in (morning, later))
        assert bids.table["time"].nunique() == (hours if date == change else 24)
        assert bids.table.equals(again.table)
        assert bids.scenario_profit.equals(again.scenario_profit)
        assert "'new'" in said(bids)
        sold[date] = mw(bids, "new").sum()
    assert not any(sold[str(date)] for date in dates[:9])
    assert all(sold[str(date)] > 0 for date in dates[10 if forecasts else 13 :])


@pytest.mark.parametrize("forecasts", [True, False])
@pytest.mark.parametrize(("meters", "prices"), [(24, 96), (60, 0), (0, 12.5), (1.5, 1)])
def test_late_data_gives_the_bid_that_is_scored_with_those_delays(forecasts, meters, prices):
    keys = {"meter_delay_hours": meters, "imbalance_price_delay_hours": prices}
    whole = history(forecasts=forecasts, member=BATTERY | {"load_mw": 1}, charging="grid", **keys)
    task = dm.load_task(data=whole)
    last = task.dates[task.split("train")[-1]]
    bids = dm.bid(at_gate(whole, DATE), DATE, train_until=last)
    assert mw(bids) == pytest.approx(scored_offer(task, DATE).ravel(), abs=1e-9)
    prompt = with_terms(whole, **dict.fromkeys(keys, 0))
    assert mw(bids) != pytest.approx(mw(dm.bid(prompt, DATE, train_until=last)))
    assert "gap" not in said(bids)


@pytest.mark.parametrize(
    ("series", "key"), [("generation", "meter_delay_hours"), ("rt", "imbalance_price_delay_hours")]
)
def test_older_data_is_an_error_that_names_the_delay_to_set(tmp_path, series, key):
    stale = blanked(at_gate(history(**LATE), DATE), series, "2021-02-12 09:00")
    with pytest.raises(dm.InputError, match="stale") as error:
        dm.bid(stale, DATE)
    setting = re.search(rf"set ({key} = \d+)", str(error.value))[1]
    assert setting.endswith(f" {16 * 24 + 3}")
    others = "".join(f"{name} = {hours}\n" for name, hours in LATE.items() if name != key)
    folder = write_folder(stale, tmp_path, f"{LIVE}{others}{setting}\n{SITES}")
    assert len(dm.bid(folder, DATE, policy="forecast").table) == 24


@pytest.mark.parametrize("missing", ["2021-02-26", "2021-02-27", "2021-02-28"])
@pytest.mark.parametrize("series", ["generation", "forecast"])
def test_one_sites_missing_day_costs_only_that_day(missing, series):
    whole = history()
    bids = dm.bid(blanked(whole, series, missing, missing, ["wind"]), DATE, policy="forecast")
    assert mw(bids) == pytest.approx(whole.forecast[DATE:DATE].sum(axis=1))
    assert missing not in bids.scenario_profit.index
    assert "'wind'" in said(bids)


def test_a_missing_imbalance_price_costs_only_its_day():
    bids = dm.bid(blanked(history(), "rt", *["2021-02-27 03:00"] * 2), DATE, policy="forecast")
    assert "1 for a gap in price (2021-02-27)" in said(bids)


@pytest.mark.parametrize("first", ["2021-03-01", "2021-02-28", "2021-02-27", "2021-02-15"])
def test_a_new_site_costs_the_others_nothing(first):
    whole = history(member={}, imbalance_price_known=True)  # or all output would hint at them
    young = blanked(whole, "generation forecast", None, str(np.datetime64(first) - 1), ["solar"])
    bids, usual = (dm.bid(m, DATE, rule="individual", policy="newsvendor") for m in (young, whole))
    assert list(bids.scenario_profit.index) == list(usual.scenario_profit.index)
    assert mw(bids, "wind") == pytest.approx(mw(usual, "wind"))
    assert "the output of 'solar' is assumed" in said(bids)
    forecast = whole.forecast.loc[DATE:DATE, "solar"].to_numpy()
    assert not mw(bids, "solar")[forecast == 0].any()
    if first > "2021-02-27":
        assert "taken to deliver its forecast" in said(bids)
        assert mw(bids, "solar") == pytest.approx(forecast)


@pytest.mark.parametrize(("own_days", "assumed_mw"), [(7, 3), (6, 2)])
def test_a_young_sites_errors_stand_in_and_from_a_week_on_their_mean_too(own_days, assumed_mw):
    levels = {"da": 50.0, "da_forecast": 50.0, "rt": 50.0, "generation": 3.0, "forecast": 2.0}
    flat = changed(history(member={}), lambda name, values: values * 0 + levels[name])
    before = np.datetime64("2021-02-26") - own_days
    young = blanked(flat, "generation", None, str(before), ["solar"])
    young = blanked(young, "forecast", None, "2021-02-10", ["solar"])
    young = blanked(young, "forecast", "2021-02-27", "2021-02-27", ["solar"])
    bids = dm.bid(young, DATE, policy="forecast")
    assert f"own latest {own_days} days stand in" in said(bids)
    sold = [assumed_mw] * (29 - own_days) + [3] * own_days + [assumed_mw]
    assert bids.scenario_profit.to_numpy() == pytest.approx(24 * 50 * (3 + np.array(sold)))


def test_missing_forecasts_are_called_that():
    young = blanked(history(), "forecast", None, "2021-02-10", ["solar"])
    assert "the forecast of 'solar' is assumed" in said(dm.bid(young, DATE, policy="forecast"))


def test_a_site_may_start_during_the_day():
    whole = history()
    young = blanked(whole, "generation forecast", None, f"{DATE} 05:00", ["wind"])
    bids = dm.bid(young, DATE, rule="individual", policy="forecast")
    assert mw(bids, "wind") == pytest.approx([0] * 6 + list(whole.forecast["wind"][DATE:DATE][6:]))
    assert "'wind' is taken to start at 2021-03-01 06:00" in said(bids)


@pytest.mark.parametrize("logged", [0.0, np.nan])
def test_a_forecast_may_be_for_the_new_site_alone(logged):
    whole = history(forecasts=False)
    whole.generation["wind"], tomorrow = logged, whole.generation[DATE:DATE][["wind"]] * 0 + 2.5
    bids = dm.bid(whole, DATE, forecast=tomorrow, rule="individual", policy="forecast")
    assert mw(bids, "wind") == pytest.approx([2.5] * 24)


def test_a_new_sites_forecast_in_the_wrong_unit_is_refused_in_the_folder_too():
    young = blanked(history(), "generation", None, None, ["wind"])
    young.forecast["wind"] *= 1000
    with pytest.raises(dm.InputError, match=r"as in 'wind \(kW\)'"):
        dm.bid(young, DATE)


def test_imbalance_prices_too_late_for_any_delay_are_named(tmp_path):
    stale = blanked(at_gate(history(), DATE), "rt", "2021-01-20")
    with pytest.raises(dm.InputError, match=r"price 'rt' ends at 2021-01-20.*earlier date.$"):
        dm.bid(write_folder(stale, tmp_path, LIVE + SITES), DATE)


def test_a_new_consumer_keeps_its_weekends():
    whole = history(member={"load_mw": 1}, charging="grid")
    weekend = whole.load.index.day_of_week >= 5
    whole.load["solar"], whole.load["wind"] = np.where(weekend, 1.0, 4.0), 0.0
    young = blanked(whole, "load", None, "2021-02-23", ["solar"])
    bids, usual = (dm.bid(m, DATE, policy="forecast") for m in (young, whole))
    assert "the load of 'solar' is assumed" in said(bids)
    assert bids.scenario_profit.to_numpy() == pytest.approx(usual.scenario_profit.to_numpy())


def test_a_site_with_no_column_is_left_out_until_it_has_a_forecast(tmp_path):
    whole = history()
    folder = write_folder(whole, tmp_path, f"{LIVE}{SITES}[members.new]\nsize_mw = 5\n")
    asked = {"rule": "individual", "policy": "forecast"}
    without = dm.bid(folder, DATE, **asked)
    assert "leave out 'new'" in said(without)
    assert set(without.table["member"]) == {"solar", "wind"}
    tomorrow = whole.forecast[DATE:DATE].assign(new=2.5)
    assert mw(dm.bid(folder, DATE, forecast=tomorrow, **asked), "new") == pytest.approx([2.5] * 24)
    with pytest.raises(dm.InputError, match="'new' has no column"):
        dm.load_task(data=folder)


def test_a_misspelt_member_is_no_new_site(tmp_path):
    folder = write_folder(history(), tmp_path, LIVE + SITES.replace("wind", "wnd"))
    with pytest.raises(dm.InputError, match="the nearest is 'wind'"):
        dm.bid(folder, DATE)


def test_a_meter_long_silent_needs_a_forecast():
    whole = history()
    silent = blanked(history(forecasts=False), "generation", "2021-02-15", None, ["wind"])
    with pytest.raises(dm.InputError, match=r"'wind' ends at 2021-02-15.*--forecast"):
        dm.bid(silent, DATE)
    assert "go by its forecast" in said(dm.bid(silent, DATE, forecast=whole.forecast[DATE:DATE]))


def test_a_site_that_began_after_the_last_imbalance_price_is_imported():
    whole = history(**LATE)
    cut = blanked(at_gate(whole, DATE), "generation", None, "2021-02-25", ["solar"])
    prices = (cut.prices[name].dropna() for name in ("da", "rt"))
    imported = with_terms(dm.import_market(*prices, cut.generation), **LATE)
    assert "own latest 1 day stands in" in said(dm.bid(imported, DATE, policy="forecast"))


@pytest.fixture
def quartered():
    """Prices that were hourly until 20 February, and output that still is."""
    fine = history(step_minutes=15, forecasts=False)
    hourly = changed(fine, lambda _, values: values.resample("h").mean())
    return pd.concat([hourly.prices[:"2021-02-19"], fine.prices["2021-02-20":]]), hourly


def test_a_folder_is_bid_at_the_step_of_its_latest_prices(tmp_path, quartered):
    prices, hourly = quartered
    folder = write_folder(hourly, tmp_path, LIVE + SITES)
    before = dm.bid(folder, "2021-02-19", policy="rolling")
    prices.to_csv(folder / "prices.csv", index_label="time")
    assert dm.bid(folder, "2021-02-19", policy="rolling").table.equals(before.table)
    bids = dm.bid(folder, DATE, policy="rolling")
    assert len(bids.table) == 96
    assert bids.plan["price"][:4].nunique() == 4
    assert dm.load_task(data=folder).steps == 24


def test_an_import_that_averaged_the_latest_prices_is_refused_with_the_option(tmp_path, quartered):
    prices, hourly = quartered
    inputs, folder = (prices["da"], prices["rt"], hourly.generation), tmp_path / "market"
    imported = dm.import_market(*inputs, out=folder)
    assert "--step 15" in " ".join(imported.notes)
    for data in (imported, folder):
        assert len(dm.bid(data, "2021-02-19", policy="forecast").table) == 24
        with pytest.raises(dm.InputError, match=r"since 2021-02-20 .*--step 15.*--step 60"):
            dm.bid(data, DATE, portfolio=None if data is imported else {"timing": "live"})
    for step in (15, 60):
        dm.import_market(*inputs, out=folder, step=step, overwrite=True)
        assert len(dm.bid(folder, DATE, policy="forecast").table) == 24 * 60 / step


def test_known_prices_at_a_finer_step_are_refused(quartered):
    prices, hourly = quartered
    with pytest.raises(dm.InputError, match="--step 15"):
        dm.bid(hourly, DATE, prices=prices["da"][DATE:DATE])
    known = dm.bid(hourly, DATE, prices=hourly.prices["da"][DATE:DATE], policy="forecast")
    assert known.summary["da_price_known"]
