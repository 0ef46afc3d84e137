"""`dermarket bid` on files: what it writes, and what it refuses."""

import base64
import csv
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dermarket as dm
from dermarket.cli import run
from dermarket.data.markets.history import with_members
from tests.advice.markets import at_gate, blanked, changed, market, write_folder

DATE = "2021-01-31"
PORTFOLIO = 'timezone = "Europe/Berlin"\n[members.solar]\n[members.wind]\nbattery_mwh = 4\n'


@pytest.fixture
def whole():
    return market(timezone="Europe/Berlin")


@pytest.fixture
def bid(tmp_path, monkeypatch, capsys):
    """Run the command on a folder that holds `history`. Return its code and all that it said."""
    monkeypatch.chdir(tmp_path)

    def bidding(history, *options, date=DATE):
        write_folder(history, tmp_path / "market", PORTFOLIO)
        code = run(["bid", "--data", "market", "--date", date, "--out", "bids.csv", *options])
        return code, capsys.readouterr()

    return bidding


def test_the_file_has_a_row_for_each_step_member_and_level(bid, whole, tmp_path):
    options = (
        "--rule",
        "individual",
        "--bid-levels",
        "3",
        "--stored",
        "wind=1.5",
        "--policy",
        "newsvendor",
    )
    code, said = bid(at_gate(whole, DATE), *options)
    assert code == 0
    for label in ("Expected profit", "spread", "Expected imbalance", "Proven gap", "1.50"):
        assert label in said.out
    text = (tmp_path / "bids.csv").read_text()
    header, *rows = csv.reader(text.splitlines())
    assert header == ["time", "member", "min_price", "mw"]
    assert len(rows) == 24 * 2 * 3
    assert [row[:2] for row in rows[2:4]] == [
        ["2021-01-31T00:00:00+01:00", name] for name in ("solar", "wind")
    ]
    assert [row[2] == "" for row in rows] == [True, False, False] * 48
    assert (np.diff(np.array([float(row[3]) for row in rows]).reshape(-1, 3)) >= 0).all()
    assert bid(whole, *options)[0] == 0
    assert (tmp_path / "bids.csv").read_text() == text


def test_files_that_all_stop_at_gate_closure_are_enough(bid, whole, tmp_path):
    gate = pd.Timestamp("2021-01-30 11:00Z")
    cut = changed(whole, lambda name, values: values[values.index < gate])
    local = whole.forecast.tz_convert("Europe/Berlin").tz_localize(None)
    (1000 * local[DATE:DATE]).add_suffix(" (kW)").to_csv("tomorrow.csv", sep=";", decimal=",")
    options = "--forecast", "tomorrow.csv", "--policy", "forecast", "--json"
    code, said = bid(cut, *options)
    assert code == 0
    assert json.loads(said.out)["timing"] == "live"
    assert "today's day-ahead price is missing" in said.err
    assert pd.read_csv("bids.csv")["mw"].to_numpy() == pytest.approx(local[DATE:DATE].sum(axis=1))
    whole.prices["da"]["2021-01-30":"2021-01-30 22:00"].to_csv("today.csv")
    assert "is missing" not in bid(cut, *options, "--prices", "today.csv")[1].err


def test_meters_may_lag_a_little_and_imbalance_prices_by_today(bid, whole):
    cut = blanked(at_gate(whole, DATE), "rt", "2021-01-29 23:00")
    code, said = bid(blanked(cut, "generation", "2021-01-30 09:00"))
    assert code == 0
    assert "Meter readings end at 2021-01-30 10:00+01:00" in said.err


@pytest.mark.parametrize(
    ("series", "span", "message"),
    [
        ("generation", ["2021-01-30 08:00"], "stale: output ends at 2021-01-30 09:00+01:00"),
        ("generation", ["2021-01-20"], "stale"),
        ("rt", ["2021-01-29 12:00"], "stale: price 'rt' ends at 2021-01-29 13:00+01:00"),
        ("forecast", ["2021-01-25", "2021-01-30 22:00"], "stale: the forecast ends at 2021-01-25"),
        ("da", ["2021-01-29 03:00"] * 2, "'da' has a gap at 2021-01-29 04:00+01:00"),
        ("da", ["2021-01-31 03:00"] * 2, "does not cover 2021-01-31 with prices"),
        ("forecast", ["2021-01-31 22:00"], "'solar' has no value at 2021-01-31 23:00+01:00"),
    ],
)
def test_stale_or_gappy_history_gives_no_bid(bid, whole, tmp_path, series, span, message):
    history = blanked(at_gate(whole, DATE, prices_known=True), series, *span)
    code, said = bid(history, "--timing", "notes")
    assert (code, said.out) == (2, "")
    assert message in said.err
    assert not (tmp_path / "bids.csv").exists()


def test_a_forecast_may_lack_a_member_only_in_the_folder(bid, whole):
    whole.forecast[["wind"]].to_csv("wind.csv", index_label="time")
    code, said = bid(replace(whole, forecast=None), "--forecast", "wind.csv")
    assert code == 2
    assert "has no forecast for 'solar'" in said.err
    assert bid(replace(whole, forecast=whole.forecast[["wind"]]))[0] == 0


def test_an_old_gap_only_costs_its_day(bid, whole):
    code, said = bid(blanked(whole, "generation", *["2021-01-20 03:00"] * 2))
    assert code == 0
    assert "1 for a gap in generation (2021-01-20)" in said.err


@pytest.mark.parametrize(
    ("option", "rows", "message"),
    [
        ("--forecast", lambda w: w.forecast["2021-01-30":"2021-01-30"], "does not cover"),
        ("--forecast", lambda w: w.forecast[DATE:DATE], "no value at 2021-01-31 00:00+01:00"),
        ("--forecast", lambda w: w.forecast.add_prefix("other "), "do not match the members"),
        ("--forecast", lambda w: w.forecast[["wind"]], "'solar'"),
        ("--forecast", lambda w: 1000 * w.forecast, "as in 'solar (kW)'"),
        ("--prices", lambda w: w.prices["da"][:"2021-01-10"], "does not cover"),
        ("--prices", lambda w: w.prices["da"][:"2021-01-31 05:00"], "does not cover"),
    ],
)
def test_a_file_that_misses_the_day_gives_no_bid(bid, whole, tmp_path, option, rows, message):
    rows(whole).to_csv("given.csv", index_label="time")
    (tmp_path / "bids.csv").write_text("yesterday's")
    code, said = bid(
        blanked(at_gate(whole, DATE), "forecast", "2021-01-30 23:00"), option, "given.csv"
    )
    assert code == 2
    assert message in said.err
    assert (tmp_path / "bids.csv").read_text() == "yesterday's"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--date", "31/01/2021"], "year-month-day"),
        (["--date", "2020-06-01"], "Give a later date"),
        (["--date", "2150-01-01"], "stale"),
        (["--date", "2021-01-06"], "too little"),
        (["--stored", "5"], "battery capacity, 4"),
        (["--stored", "nan"], "battery capacity, 4"),
        (["--stored", "wnd=1"], "Did you mean 'wind'"),
        (["--stored", "1", "--stored", "wind=1"], "one total"),
        (["--risk-weight", "2"], "risk_weight"),
        (["--policy", "roling"], "Did you mean 'rolling'"),
        (["--train-until", "2021-01-30"], "Give 2021-01-29 or earlier"),
        (["--train-until", "2021-01-02"], "the data runs from 2021-01-07"),
        (["--out", "market/Prices.csv"], "name of an input"),
        (["--forecast", "absent.csv"], "absent.csv"),
        (["--mw-step", "0"], "--mw-step"),
        (["--price-step", "nan"], "--price-step"),
        (["--price-limits", "4000,-500"], "such as -500,4000"),
        (["--price-limits", "-500"], "such as -500,4000"),
        (["--price-limits", "-inf,inf"], "such as -500,4000"),
        (["--price-limits", "1,4", "--price-step", "5"], "a price step apart"),
        (["--report", "bids.csv"], "its own file"),
        (["--report", "market/prices.csv"], "name of an input"),
    ],
)
def test_bad_options_are_named(bid, whole, options, message):
    code, said = bid(whole, *options)
    assert code == 2
    assert message in said.err


def test_the_exchanges_steps_and_limits_shape_the_file(bid, whole, tmp_path):
    steps = "--mw-step", "0.1", "--price-step", "0.01", "--price-limits", "-500,4000"
    assert bid(whole, "--bid-levels", "3", "--policy", "newsvendor", *steps)[0] == 0
    rows = (tmp_path / "bids.csv").read_text().splitlines()[1:]
    assert all(re.fullmatch(r".*,portfolio,-?\d+(\.\d\d?)?,\d+(\.\d)?", row) for row in rows)
    assert [row.split(",")[2] for row in rows[::3]] == ["-500"] * 24


def test_the_report_draws_the_plan_and_is_written_with_the_bids_or_not_at_all(bid, whole, tmp_path):
    code, said = bid(whole, "--report", "bid.html", "--json")
    page = (tmp_path / "bid.html").read_text(encoding="utf-8")
    picture = base64.b64decode(re.search('base64,([^"]+)', page)[1]).decode()
    assert code == 0
    assert f"{json.loads(said.out)['expected_sales_mwh']:,.1f} MWh" in page
    assert all(word in picture for word in ("Bid and forecast", "Day-ahead price", "of charge"))
    (tmp_path / "bids.csv").write_text("yesterday's")
    with pytest.raises(dm.InputError, match="cannot be written"):
        dm.bid(whole, DATE, policy="forecast", out="bids.csv", report="market")
    assert (tmp_path / "bids.csv").read_text() == "yesterday's"


def test_names_stay_text_in_spreadsheets_and_notebooks(whole, tmp_path):
    names = ["=SUM(A1)", '<b>"a,b"']
    members = dict(zip(names, whole.portfolio.members.values(), strict=True))
    portfolio = whole.portfolio.model_copy(update={"members": members})
    named = with_members(replace(whole, name="<i>"), portfolio, lambda f: f.set_axis(names, axis=1))
    bids = dm.bid(named, DATE, rule="peer", policy="newsvendor", out=tmp_path / "bids.csv")
    assert pd.read_csv(tmp_path / "bids.csv")["member"][:2].tolist() == ["'=SUM(A1)", '<b>"a,b"']
    bids.report(tmp_path / "bid.html")
    for shown in (bids._repr_html_(), (tmp_path / "bid.html").read_text(encoding="utf-8")):
        assert "&lt;b&gt;" in shown
        assert "<b>" not in shown
        assert "<i>" not in shown
    assert repr(bids).startswith("Bids(2021-01-31, 24 steps, rule 'peer', expected profit ")
