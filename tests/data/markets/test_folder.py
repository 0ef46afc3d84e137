"""Market folders and their portfolios."""

import gzip

import numpy as np
import pandas as pd
import pytest

import dermarket as dm
from dermarket.data.markets.portfolio import Portfolio, default_portfolio
from dermarket.data.markets.settings import read_settings

PRICES = "time,da,rt\n2024-01-15T00:00Z,10.5,1\n2024-01-15T01:00Z,20,2\n2024-01-15T02:00Z,30,3\n"
OUTPUT = "time,sun,wind\n2024-01-15T00:00Z,0,4.5\n2024-01-15T01:00Z,1,5\n2024-01-15T02:00Z,2,6\n"


@pytest.fixture
def read(save, tmp_path):
    def read_folder(prices=PRICES, generation=OUTPUT, forecast=None, toml=None, **options):
        files = {"prices.csv": prices, "generation.csv": generation, "forecast.csv": forecast}
        for name, content in (files | {"portfolio.toml": toml}).items():
            if content is not None:
                save(content, name)
        return dm.read_market(tmp_path, **options)

    return read_folder


def said(market):
    return " ".join(market.notes)


@pytest.mark.parametrize("name", ["germany", "ercot", "denmark"])
def test_real_folders_agree_with_pandas(shared, name):
    market = dm.read_market(shared / "markets" / name)
    for path in (shared / "markets" / name).iterdir():
        expected, found = (
            pd.read_csv(path, index_col="time"),
            getattr(market, path.name.split(".")[0]),
        )
        assert found.index.strftime("%Y-%m-%dT%H:%M:%SZ").tolist() == expected.index.tolist()
        assert found.columns.tolist() == expected.columns.tolist()
        np.testing.assert_allclose(found, expected, rtol=1e-14)


def test_without_a_portfolio_the_default_is_stated(read):
    market = read()
    assert market.portfolio.members == default_portfolio(["sun", "wind"]).members
    assert market.generation["wind"].tolist() == [4.5, 5, 6]
    for fact in ("10 MW", "5 MWh", "2.5 MW", "95%", "markup", "UTC", "--timezone"):
        assert fact in market.notes[0]


def test_a_folder_saved_by_a_german_spreadsheet(read):
    def resaved(text):
        head, rows = text.replace(",", ";").replace(".", ",").split("\n", 1)
        rows = rows.replace("2024-01-15T", "15.01.2024 ").replace("Z", "")
        return f"Übersicht;;\n{head.upper()}\n;;\n{rows}".replace("\n", "\r\n").encode("cp1252")

    toml = 'timezone = "UTC"\ncurrency = "€"\n[members.sun]\n[members.wind]'.encode("utf-16")
    clean, market = (
        read(),
        read(gzip.compress(resaved(PRICES), mtime=0), resaved(OUTPUT), toml=toml),
    )
    pd.testing.assert_frame_equal(market.prices, clean.prices)
    pd.testing.assert_frame_equal(market.generation, clean.generation)
    assert market.portfolio.currency == "€"


def test_times_without_an_offset_need_a_stated_zone(read):
    local = PRICES.replace("Z", ""), OUTPUT.replace("Z", "")
    with pytest.raises(dm.InputError, match=r"line 2.*no time zone.*portfolio.toml.*--timezone"):
        read(*local, toml='pricing = "dual"')
    assert read(*local, toml='timezone = "Europe/Berlin"').prices.index[0].hour == 23
    assert read(*local, timezone="America/Chicago").prices.index[0].hour == 6


def test_unequal_steps_and_periods_are_aligned_and_reported(read):
    times = pd.date_range("2024-01-15 01:00Z", periods=12, freq="15min")
    market = read(generation=pd.Series(range(12), times, name="sun").to_csv(index_label="time"))
    assert market.generation["sun"].tolist() == [1.5, 5.5]
    assert market.prices["da"].tolist() == [20, 30]
    assert "averaged over steps of 60" in said(market) and "left out" in said(market)


def test_a_missing_row_is_a_gap(read):
    market = read(PRICES + "2024-01-15T04:00Z,50,5", OUTPUT + "2024-01-15T04:00Z,1,1")
    np.testing.assert_array_equal(market.prices["da"], [10.5, 20, 30, np.nan, 50])


def test_standby_draw_is_zeroed_and_reported(read):
    market = read(generation=OUTPUT.replace("Z,0,", "Z,-0.01,"))
    assert market.generation["sun"].tolist() == [0, 1, 2]
    assert "1 negative readings" in said(market)


@pytest.mark.parametrize(
    "names", ["period,End Farm", "site_id,hour", "101,102", "Price Farm,total"]
)
def test_members_may_have_any_name(read, names):
    generation = read(generation=OUTPUT.replace("sun,wind", names)).generation
    assert generation.to_dict("list") == dict(
        zip(names.split(","), ([0, 1, 2], [4.5, 5, 6]), strict=True)
    )


def test_a_portfolio_may_leave_columns_out(read, save):
    market = read(
        forecast=OUTPUT, toml="[members.sun]", portfolio=save("[members.wind]", "other.toml")
    )
    assert (
        list(market.generation)
        == list(market.forecast)
        == list(market.portfolio.members)
        == ["wind"]
    )
    assert "does not list 'sun'" in said(market)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"prices": None}, "has no prices.csv"),
        ({"prices": PRICES.replace(",rt", ",real")}, "column 'rt'"),
        ({"prices": PRICES.replace("2024", "2023")}, "shares no period"),
        ({"prices": PRICES + "2024-01-15T02:00Z,31,3"}, "line 4 and 5: two values.*Delete"),
        ({"generation": OUTPUT.replace(",5\n", ",-5\n")}, "'wind' is -5 MW at 2024-01-15 01:00"),
        ({"generation": OUTPUT.replace("wind", "sun")}, "two columns named 'sun'"),
        ({"generation": OUTPUT.replace("wind", "SUN")}, "two values of 'sun'"),
        ({"forecast": OUTPUT.replace("wind", "wnid")}, "'wnid' do not match the members 'wind'"),
        ({"toml": "[members.wnd]"}, "member 'wnd' has no column.*nearest is 'wind'"),
        ({"toml": "format_version = 2"}, "format_version is 2"),
    ],
)
def test_faults_in_a_folder(read, files, message):
    with pytest.raises(dm.InputError, match=message):
        read(**files)


def test_a_file_and_its_gzipped_twin_are_refused(read, save):
    save(gzip.compress(PRICES.encode(), mtime=0), "prices.csv.gz")
    with pytest.raises(dm.InputError, match="has both"):
        read()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[members.a]\nbatery_mwh = 1", "members.a.batery_mwh .* Did you mean 'battery_mwh'"),
        ("[members.a]\npricing = 'dual'", "wrong table"),
        ("pricing = 'duel'", "Did you mean 'dual'"),
        ("timezone = 'Chicago'", "America/Chicago"),
        ("penalty_factor = 1,5", "line 1.*decimal point"),
        ("pricing = \u201cdual\u201d", "straight quotes"),
        ("penalty_factor = nan", "finite"),
        ("[members.a]\nbattery_mwh = true", "not a switch"),
        ("[members.a]\nbattery_mwh = 1\ninitial_charge_mwh = 2", "above battery_mwh"),
        ("[members.a]\ncharge_efficiency = 95", "charge_efficiency is 95"),
        ("[members.a]\nrescale = true", "Give size_mw"),
        ("[members.a]\nmin_commitment_mw = -1", "charging"),
    ],
)
def test_faults_in_a_portfolio(save, text, message):
    with pytest.raises(dm.InputError, match=f"portfolio.toml: .*{message}"):
        read_settings(save(text, "portfolio.toml"), Portfolio)
