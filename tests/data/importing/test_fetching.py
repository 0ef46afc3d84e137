"""`dermarket fetch energinet`, against a local imitation of the API that serves synthetic data."""

import json
import threading
from datetime import date
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest

import dermarket as dm
from dermarket.cli import run
from dermarket.data.importing import energinet

ZONE = "Europe/Copenhagen"
# name: (time column, step, first, end, value column)
SERVED = {
    "Elspotprices": ("HourUTC", "h", "2000", "2025-10-01", "SpotPriceEUR"),
    "DayAheadPrices": ("TimeUTC", "15min", "2025-10-01", "2030", "DayAheadPriceEUR"),
    "RegulatingBalancePowerdata": ("HourUTC", "h", "2000", "2025-03-04 14:00", "ImbalancePriceEUR"),
    "ImbalancePrice": ("TimeUTC", "15min", "2025-03-04 13:00", "2030", "ImbalancePriceEUR"),
    "ProductionMunicipalityHour": ("HourUTC", "h", "2000", "2030", "OnshoreWindMWh"),
}


def records(name, query):
    """Each value is the UTC hour, plus minutes that average to nothing over an hour."""
    when, step, first, end, column = SERVED[name]
    span = max(query["start"], first), min(query["end"], end)
    ((where, places),) = json.loads(query["filter"]).items()
    empty = dict.fromkeys(query["columns"].split(","))
    return [
        empty
        | {when: f"{at:%FT%T}", where: place}
        | {column: at.hour + (at.minute - 22.5) * (step != "h")}
        for at in pd.date_range(*span, freq=step, tz=ZONE, inclusive="left").tz_convert("UTC")
        for place in places
        if place != "860"
    ]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        name, query = address.path.removeprefix("/dataset/"), dict(parse_qsl(address.query))
        self.server.asked.append(name)
        found, offset = records(name, query), int(query["offset"])
        body = json.dumps({"total": len(found), "records": found[offset : offset + 100]})
        status, headers, body = self.server.script.pop(0) if self.server.script else (200, {}, body)
        if status is None:
            self.server.done.wait()
            return
        self.send_response(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.script, server.waits, server.done = [], [], [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.done.set()
        server.shutdown()


def fetch(server, out, municipalities=(706,), **settings):
    service = energinet.Service(server.url, sleep=server.waits.append, **settings)
    days = date(2024, 1, 15), date(2024, 1, 17)
    return energinet.fetch_energinet(service, *days, "DK1", municipalities, out=out)


@pytest.mark.parametrize(
    ("start", "end", "hours", "datasets"),
    [
        ("2024-10-26", "2024-10-29", 73, {"Elspotprices", "RegulatingBalancePowerdata"}),
        (
            "2025-03-03",
            "2025-03-06",
            72,
            {"Elspotprices", "RegulatingBalancePowerdata", "ImbalancePrice"},
        ),
        ("2025-09-29", "2025-10-03", 96, {"Elspotprices", "DayAheadPrices", "ImbalancePrice"}),
        ("2026-03-28", "2026-03-31", 71, {"DayAheadPrices", "ImbalancePrice"}),
    ],
)
def test_pages_and_renamed_datasets_join_up(server, tmp_path, capsys, start, end, hours, datasets):
    command = ["fetch", "energinet", "--base-url", server.url, "--start", start, "--end", end]
    command += ["--area", "dk1", "--municipality", "706", "707", "--out", str(tmp_path)]
    assert run(command) == 0
    market = dm.read_market(tmp_path)
    assert list(market.generation) == ["wind_onshore_706", "wind_onshore_707"]
    assert market.prices.index[0] == pd.Timestamp(start, tz=ZONE) and len(market.prices) == hours
    expected = np.outer(market.prices.index.hour, [1, 1])
    np.testing.assert_allclose([market.prices, market.generation], [expected] * 2, atol=1e-9)
    assert set(server.asked) == datasets | {"ProductionMunicipalityHour"}
    assert server.asked.count("ProductionMunicipalityHour") == 2
    assert "CC BY 4.0" in capsys.readouterr().out
    server.asked.clear()
    assert run(command) == 2 and not server.asked


def test_it_waits_as_long_as_it_is_asked_to(server, tmp_path):
    server.script = [
        (429, {"Retry-After": "17"}, ""),
        (429, {}, '{"message": "Rate limit is exceeded. Try again in 40 seconds."}'),
        (503, {}, ""),
        (200, {}, '{"total": 48, "rec'),
    ]
    assert len(fetch(server, tmp_path).prices) == 48
    assert server.waits == [17, 40, 8, 16]


ONE = {"HourUTC": "2024-01-15T00:00:00", "PriceArea": "DK1", "SpotPriceEUR": 1}


def page(total, *found):
    return 200, {}, json.dumps({"total": total, "records": found})


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ([(500, {}, "")] * 3, "HTTP 500.*after 3 tries"),
        ([(None, {}, "")] * 3, "timed out.*after 3 tries"),
        ([(404, {}, "Dataset not found")], "Elspotprices: HTTP 404 .Dataset not found"),
        ([(429, {"Retry-After": "86400"}, "")], "Try again in 86400 seconds"),
        ([page(1, {"Hour": 1})], "no records of HourUTC"),
        ([page(2, ONE), page(2)], "skip or repeat"),
        ([page(9, ONE)] * 2, "skip or repeat"),
        ([page(10**9, ONE)], "fewer days"),
        ([page(0)], "no values for DK1"),
    ],
)
def test_failures_are_bounded_and_write_nothing(server, tmp_path, script, message):
    server.script = list(script)
    with pytest.raises(dm.InputError, match=message):
        fetch(server, tmp_path, retries=2, timeout=0.3 if script[0][0] is None else 30)
    assert not list(tmp_path.iterdir())
    assert len(server.asked) <= len(script)


def test_a_municipality_without_data_is_not_dropped(server, tmp_path):
    with pytest.raises(dm.InputError, match="'860'"):
        fetch(server, tmp_path, (706, 860))


@pytest.mark.parametrize(("area", "inside", "outside"), [("DK1", 410, 400), ("DK2", 400, 410)])
def test_a_municipality_must_lie_in_the_price_area(server, tmp_path, capsys, area, inside, outside):
    command = [
        "fetch",
        "energinet",
        "--base-url",
        server.url,
        "--out",
        str(tmp_path),
        "--area",
        area,
    ]
    command += ["--start", "2024-01-15", "--end", "2024-01-16", "--municipality", str(inside)]
    assert run([*command, str(outside)]) == 2 and not server.asked
    assert f"'{outside}' lies in" in capsys.readouterr().err
    assert run(command) == 0


def test_a_rate_limit_that_states_no_wait_is_waited_out(server, tmp_path):
    server.script = [(429, {}, "")] * 10 + [(503, {}, "")]
    assert len(fetch(server, tmp_path).prices) == 48
    assert server.waits == [2, 4, 8, 16, 32, *[60] * 6]


@pytest.mark.parametrize(("retries", "waited"), [(0, 0), (4, 602)])
def test_a_rate_limit_that_never_ends(server, tmp_path, retries, waited):
    server.script = [(429, {"Retry-After": "0"}, "")] * 99
    with pytest.raises(dm.InputError, match=r"HTTP 429.*--retries"):
        fetch(server, tmp_path, retries=retries)
    assert sum(server.waits) == waited


def test_a_wait_given_as_a_date_or_in_minutes(server, tmp_path, monkeypatch):
    monkeypatch.setattr(energinet.time, "time", lambda: 1_700_000_000)
    later = formatdate(1_700_000_300, usegmt=True)
    server.script = [(429, {"Retry-After": later}, ""), (429, {}, "Try again in 2 minutes.")]
    fetch(server, tmp_path)
    assert server.waits == [300, 120]
