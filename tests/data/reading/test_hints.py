"""Doing as a refusal says, by its first example, leads to the right reading."""

import ast
import re

import pandas as pd
import pytest

import dermarket as dm
from tests.data.reading.test_faults import FAULTS
from tests.data.reading.test_meters import SITES, imported
from tests.data.reading.test_reports import MISO, omie


def made_up(name):
    return (FAULTS / "0.2.0" / name).read_bytes()


def following_hints(path):
    options = {}
    while True:
        try:
            return dm.read_series(path, **options)
        except dm.InputError as error:
            hint = re.search(r"for example, (\w+)=(.+?) \(--", str(error))
            assert hint and hint[1] not in options, error
            options[hint[1]] = ast.literal_eval(hint[2])


CASES = {
    "reBAP": (made_up("rebap_utc.csv"), "2024-06-15 00:00Z", 4608),
    "PVGIS": (made_up("pvgis_hourly.csv"), "2023-03-26 00:11Z", 3600),
    "Fluvius": (made_up("fluvius.csv"), "2024-06-14 22:00Z", 38.4),
    "MISO": (MISO, "2024-06-15 05:00Z", 756),
    "OMIE": (omie("05/06/2024", range(1, 25)), "2024-06-04 22:00Z", 288),
    "NEM12": (SITES, "2024-06-14 14:00Z", 72),
    "a zone's abbreviation": ("time (PST),x\n2024-01-15 00:00,1", "2024-01-15 08:00Z", 1),
    "hours under an unknown name": (
        "date,x,slot\n" + "".join(f"2024-01-15,{k},at 0{k}:00\n" for k in (1, 2, 3)),
        "2024-01-15 00:00Z",
        6,
    ),
    "prices with no unit": ("time,Peak,Off-peak\n2024-01-15T00:00Z,1,2", "2024-01-15 00:00Z", 1),
    "prices in rows": (
        "time,Product,price\n2024-01-15T00:00Z,Peak,1\n2024-01-15T00:00Z,Off-peak,2",
        "2024-01-15 00:00Z",
        1,
    ),
    "twin columns": ("time,x,x\n2024-01-15T00:00Z,1,2", "2024-01-15 00:00Z", 1),
}


@pytest.mark.parametrize("case", CASES)
def test_following_each_hint(save, case):
    content, first, total = CASES[case]
    series = following_hints(save(content))
    assert (series.index[0], series.sum()) == (pd.Timestamp(first), pytest.approx(total))


def test_pvgis_is_output_in_watts_whatever_the_markets_zone(save):
    path = save(made_up("pvgis_hourly.csv").replace(b"20230326", b"20200615"))
    market = imported(generation=path, timezone="Europe/Berlin", generation_year=2024)
    assert market.generation.sum().tolist() == [pytest.approx(0.0036)]
    assert market.generation.iloc[:, 0].idxmax() == pd.Timestamp("2024-06-15 11:00Z")


def test_the_skipped_hour_does_not_choose_between_utc_and_standard_time(save):
    with pytest.raises(dm.InputError, match="do not show whether that is UTC or standard time"):
        dm.read_series(save("time,x\n2023-03-26 02:00,1"), timezone="Europe/Berlin")
