"""Every layout gives back the series that was written in it."""

import csv
import functools
import gzip
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dermarket as dm
from tests.data.reading.exports import EXPORTS, workbook, zipped
from tests.support import seeds


def around_change(zone, year, season, step, seed):
    """Random prices on the days round a clock change, and on one that shows the order of dates."""
    noons = pd.date_range(f"{year}-01-01 12:00", periods=365, freq="24h", tz=zone)
    change = noons[np.flatnonzero(np.diff(noons.hour))[season] + 1].tz_localize(None).normalize()
    day = pd.Timedelta(days=1)
    spans = [(change - day, change + 2 * day), (change + 12 * day, change + 13 * day)]
    parts = [pd.date_range(*span, freq=f"{step}min", tz=zone, inclusive="left") for span in spans]
    index = parts[0].append(parts[1]).tz_convert("UTC")
    return pd.Series(np.random.default_rng(seed).normal(50, 900, len(index)).round(2), index)


def assert_same(found, expected):
    assert str(found.index.tz) == "UTC"
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize("name", EXPORTS)
@settings(max_examples=max(settings().max_examples // 6, 1))
@given(seed=seeds, year=st.integers(2015, 2030), newest_first=st.booleans(), data=st.data())
def test_round_trip_across_clock_changes(tmp_path, name, season, seed, year, newest_first, data):
    export, path = EXPORTS[name], tmp_path / "export.csv"
    step = data.draw(st.sampled_from(export.steps[::-1]))
    series = around_change(export.zone, year, season, step, seed)
    path.write_text(export.text(series, step, newest_first), encoding="utf-8")
    assert_same(dm.read_series(path, **export.options), series)


def test_ercot_workbook_joins_its_months(save):
    header = ["Delivery Date", "Hour Ending", "Repeated Hour Flag", "Settlement Point"]
    header.append("Settlement Point Price")
    sheets = {
        "Mar": [header, *(["03/12/2023", f"0{h}:00", "N", "HB_WEST", h + 0.125] for h in (2, 4))],
        "Nov": [header, *(["11/05/2023", "02:00", f, "HB_WEST", v] for f, v in ("Y7", "N6"))],
        "Dec": [header],
    }
    times = ["2023-03-12 07:00", "2023-03-12 08:00", "2023-11-05 06:00", "2023-11-05 07:00"]
    expected = pd.Series([2.125, 4.125, 6, 7], pd.to_datetime(times, utc=True))
    assert_same(dm.read_series(save(workbook(sheets), "dam.xlsx"), location="HB_WEST"), expected)


def test_nyiso_intervals_out_of_turn_are_weighted_by_their_length(save):
    ends = {"00:05:00": 30, "00:07:00": 0, "00:15:00": 60, "00:20:00": 1, "00:25:00": 1}
    rows = [f"01/15/2024 {end},WEST,1,{price}" for end, price in ends.items()]
    path = save("\n".join(["Time Stamp,Name,PTID,LBMP ($/MWHr)", *rows]))
    assert dm.read_series(path, step=15).iloc[0] == pytest.approx((5 * 30 + 8 * 60) / 15)


def test_caiso_components_are_not_taken_for_the_price(save):
    series = around_change("America/Los_Angeles", 2024, 0, 60, seed=0)[:3]
    path = save(re.sub(".*,LMP,.*\n", "", EXPORTS["caiso"].text(series, 60)))
    with pytest.raises(dm.InputError, match="no row has 'LMP'"):
        dm.read_series(path)
    assert dm.read_series(path, where={"LMP_TYPE": "MCC"}).tolist() == [0, 0, 0]


def test_entsoe_empty_spring_row_is_no_interval(save):
    rows = [
        f'"31.03.2024 0{h}:00 - 31.03.2024 0{h + 1}:00","{v}"' for h, v in enumerate([5, 6, "", 7])
    ]
    series = dm.read_series(
        save("\n".join(['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]"', *rows]))
    )
    assert_same(
        series, pd.Series([5, 6, 7], pd.date_range("2024-03-30 23:00Z", periods=3, freq="h"))
    )


def test_a_row_for_each_day(save):
    header = "Date," + ",".join(f"HE{hour}" for hour in range(1, 25)) + ",Total"
    rows = [f"2024-01-{day}," + ",".join(str(day * 100 + h) for h in range(25)) for day in (15, 16)]
    index = pd.date_range("2024-01-15", periods=48, freq="h", tz="UTC")
    expected = pd.Series(index.day * 100 + index.hour, index)
    assert_same(dm.read_series(save("\n".join([header, *rows])), timezone="UTC"), expected)


def test_gridstatus_frame_in_memory():
    start = pd.date_range("2024-11-03", periods=8, freq="h", tz="America/Chicago")
    frame = pd.DataFrame({"Interval Start": start, "Interval End": start + pd.Timedelta(hours=1)})
    frame = pd.concat(frame.assign(Location=k, SPP=np.arange(8.0) * n) for n, k in enumerate("AB"))
    assert_same(
        dm.read_series(frame, location="B"), pd.Series(np.arange(8), start.tz_convert("UTC"))
    )


def rewritten(text, change=lambda rows: rows, **dialect):
    separator = ";" if ";" in text.partition("\n")[0] else ","
    rows, out = change(list(csv.reader(io.StringIO(text), delimiter=separator))), io.StringIO()
    csv.writer(out, **({"delimiter": separator} | dialect)).writerows(rows)
    return out.getvalue()


def each_number(pattern, spell):
    """Respell the decimal numbers of a file, whichever mark it has."""

    def change(rows):
        text = " ".join(rows[1])
        mark, other = ",." if re.search(r"\d,\d\d( |$)|,\d{6}", text) else ".,"
        number = re.compile(rf"-?[\d{other}]+[{mark}]\d+")

        def respelt(cell):
            if not number.fullmatch(cell) or cell.count(mark) > 1:
                return cell
            return format(float(cell.replace(other, "").replace(mark, ".")), pattern).translate(
                spell
            )

        return [list(map(respelt, row)) for row in rows]

    return change


def each_date(form):
    @functools.cache
    def respelt(date):
        return format(pd.to_datetime(date, dayfirst="." in date), form)

    dates = r"\d{4}-\d\d-\d\d|\d\d[./]\d\d[./]\d{4}|[A-Z][a-z]{2} \d\d?, \d{4}"
    return lambda rows: [
        [re.sub(dates, lambda m: respelt(m[0]), cell) for cell in row] for row in rows
    ]


def as_workbook(text):
    rows = []
    rewritten(text, lambda found: rows.extend(each_number(".6f", {})(found)) or [])
    cells = [[float(c) if re.fullmatch(r"-?\d+(\.\d+)?", c) else c for c in row] for row in rows]
    return workbook({"Data": cells})


TITLES = [["Report for May"], ["Exported", "2025-02-03 10:00"], []]
WAYS = {
    "as it is": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: rewritten(text, delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows code page": lambda text: text.encode("cp1252", "replace"),
    "dos code page": lambda text: text.encode("cp850", "replace"),
    "old mac": lambda text: text.replace("\n", "\r").encode("mac_roman", "replace"),
    "decimal commas": lambda text: rewritten(
        text, each_number(",.6f", str.maketrans(",.", ".,")), delimiter=";"
    ),
    "thousands commas": lambda text: rewritten(text, each_number(",.6f", {}), delimiter=","),
    "header in capitals": lambda text: rewritten(
        text, lambda rows: [[f" {name.upper()} " for name in rows[0]], *rows[1:]]
    ),
    "titles and empty rows": lambda text: rewritten(
        text, lambda rows: [*TITLES, *rows[:3], [], [""] * 3, *rows[3:], ["Total"]]
    ),
    "dates in words": lambda text: rewritten(text, each_date("%d %b %Y")),
    "dates with dots": lambda text: rewritten(text, each_date("%d.%m.%Y")),
    "each line in quotes": lambda text: rewritten(
        text, lambda _: ([x] for x in text.split("\n")), quoting=1
    ),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
    "zip": lambda text: zipped({"inner.csv": text}),
    "workbook": as_workbook,
}


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_operators_files_read_as_expected_however_saved(shared, save, way):
    folder = shared / "operator-files"
    entries = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    assert entries
    for entry in entries:
        text = (folder / entry["file"]).read_text(encoding="utf-8-sig")
        series = dm.read_series(save(WAYS[way](text), entry["file"]), **entry["arguments"])
        times = [time.isoformat() for time in (series.index[0], series.index[-1], series.idxmax())]
        assert times == [entry["first"], entry["last"], entry["peak_at"]], entry["file"]
        assert len(series) == entry["values"]
        assert series.sum() == pytest.approx(entry["sum"], abs=1e-4)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", ["smard german", "ercot day-ahead", "plain, wide"])
def test_synthetic_files_read_the_same_however_saved(save, name, way):
    export = EXPORTS[name]
    series = around_change(export.zone, 2024, 1, 60, seed=1)
    text = export.text(series, 60).replace(", ", ",")
    assert_same(dm.read_series(save(WAYS[way](text)), **export.options), series)


def test_a_flag_shows_that_ercot_dates_were_saved_day_first(shared, save):
    source = shared / "operator-files" / "ercot-dam_spp_2023_dst_days.csv"
    path = save(rewritten(source.read_text(), each_date("%d/%m/%Y")))
    assert_same(
        dm.read_series(path, location="HB_WEST"), dm.read_series(source, location="HB_WEST")
    )


def test_load_zones_with_two_values_are_ambiguous(shared):
    path = shared / "operator-files" / "gridstatus-ercot_rtm_spp_2024_dst_days.csv"
    with pytest.raises(dm.InputError, match=r"two values for one interval.*ambiguous.*duplicates"):
        dm.read_series(path, location="LZ_WEST")
