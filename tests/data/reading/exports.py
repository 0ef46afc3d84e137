"""Write a series as each publisher would. Synthetic values; layouts as publishers document them."""

import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

BERLIN, CHICAGO, NEW_YORK = "Europe/Berlin", "America/Chicago", "America/New_York"


def naive(time):
    return time.tz_localize(None)


def utc(time):
    return time.tz_convert("UTC")


def comma(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def american(time):
    return f"{time.month}/{time.day}/{time.year} {time:%I:%M:%S %p}"


def flag(time):
    return "Y" if time.fold else "N"


def labelled(time):
    """ENTSO-E names the zone only beside a clock change."""
    return f"{time:%d/%m/%Y %H:%M:%S}" + (f" ({time.tzname()})" if time.hour in (2, 3) else "")


def hours_into_day(time):
    return (time - time.normalize()) / pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Export:
    """`row(start, end, value)` gives one interval's lines, from its local start and end."""

    header: str
    row: Callable
    zone: str = BERLIN
    steps: tuple = (5, 15, 60)
    options: dict = field(default_factory=dict)
    footer: str = ""

    def text(self, series, step, newest_first=False):
        starts = series.index.tz_convert(self.zone)
        ends = starts + pd.Timedelta(minutes=step)
        rows = [self.row(*interval) for interval in zip(starts, ends, series, strict=True)]
        return "\n".join([self.header, *rows[:: -1 if newest_first else 1], self.footer])


LOCAL = {"timezone": BERLIN}
EXPORTS = {
    "energinet": Export(
        "TimeUTC;TimeDK;PriceArea;DayAheadPriceEUR;DayAheadPriceDKK",
        lambda t, _, v: "\n".join(
            f"{naive(utc(t))};{naive(t)};{area};{price:.6f};0".replace(".", ",")
            for area, price in (("DK1", v), ("DK2", 1))
        ),
        options={"column": "DayAheadPriceEUR", "location": "DK1"},
    ),
    "smard german": Export(
        "Datum von;Datum bis;Preis [€/MWh] Originalauflösungen",
        lambda t, e, v: f"{t:%d.%m.%Y %H:%M};{naive(t) + (e - t):%d.%m.%Y %H:%M};{comma(v)}",
    ),
    "smard english": Export(
        "Start date;End date;Price [€/MWh] Original resolutions",
        lambda t, e, v: f"{t:%b %d, %Y %I:%M %p};{e:%b %d, %Y %I:%M %p};{v:,.2f}",
    ),
    "ercot day-ahead": Export(
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
        lambda t, _, v: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,HB_WEST, {v},{flag(t)}",
        CHICAGO,
        (60,),
    ),
    "ercot real-time": Export(
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,"
        "Settlement Point Type,Settlement Point Price",
        lambda t, _, v: "\n".join(
            f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},{flag(t)},LZ_WEST,{kind},{price}"
            for kind, price in (("LZ", v), ("LZEW", v + 1))
        ),
        CHICAGO,
        (15,),
        {"where": {"Settlement Point Type": "LZ"}},
    ),
    "caiso": Export(
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,NODE,MARKET_RUN_ID,LMP_TYPE,MW,GROUP",
        lambda t, e, v: "\n".join(
            f"{utc(t):%FT%T}-00:00,{utc(e):%FT%T}-00:00,{t:%F},NP15,RTM,{kind},{price},1"
            for kind, price in (("MCC", 0), ("LMP", v))
        ),
        "America/Los_Angeles",
    ),
    "nyiso day-ahead": Export(
        "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)",
        lambda t, _, v: f"{t:%m/%d/%Y %H:%M},WEST,1,0,1\n{t:%m/%d/%Y %H:%M},N.Y.C.,61761,{v},1",
        NEW_YORK,
        (60,),
        {"location": "N.Y.C."},
    ),
    "nyiso real-time": Export(
        '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)"',
        lambda _, e, v: f'"{e:%m/%d/%Y %H:%M:%S}","N.Y.C.",61761,{v},1.20',
        NEW_YORK,
        (5,),
    ),
    "pjm": Export(
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,total_lmp_rt,"
        "congestion_price_rt,row_is_current,version_nbr",
        lambda t, _, v: "\n".join(
            f"{american(utc(t))},{american(t)},51288,WESTERN HUB,{price},0.5,{current},1"
            for price, current in ((0, "False"), (v, "True"))
        ),
        NEW_YORK,
    ),
    "iso-ne": Export(
        '"C","Day-Ahead Energy Market Hourly LMP Report"\n"C","Report for: 03/17/2026"\n'
        '"H","Date","Hour Ending","Location ID","Location Name","Locational Marginal Price",'
        '"Energy Component"\n"H","Date","HE","String","String","Number","Number"',
        lambda t, _, v: f'"D","{t:%m/%d/%Y}","{t.hour + 1:02}{"X" * t.fold}","4000",".H.HUB",{v},1',
        NEW_YORK,
        (60,),
        {"location": 4000},
        '"T","24 lines"',
    ),
    "entso-e, old": Export(
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"',
        lambda t, e, v: f'"{t:%d.%m.%Y %H:%M} - {naive(t) + (e - t):%d.%m.%Y %H:%M}","{v}","EUR"',
    ),
    "entso-e, new": Export(
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        lambda t, e, v: f'"{labelled(t)} - {labelled(e)}","BZN|NL","Without Sequence","{v}",""',
        options={"location": "NL"},
    ),
    "gridstatus": Export(
        ",Time,Interval Start,Interval End,Market,Location,Location Type,LMP,Energy",
        lambda t, e, v: f"0,{t},{t},{e},REAL_TIME_5_MIN,HUB,Zone,{v},3",
        NEW_YORK,
    ),
    "plain, wide": Export(
        "time,a,b", lambda t, _, v: f"{naive(t)},1,{v}", options=LOCAL | {"column": "b"}
    ),
    "plain, long": Export(
        "when,what,value",
        lambda t, _, v: f"{naive(t)},a,1\n{naive(t)},b,{v}",
        options=LOCAL | {"location": "b"},
    ),
    "plain, ends on the clock": Export(
        "Interval End,value", lambda _, e, v: f"{naive(e)},{v}", options=LOCAL
    ),
    "plain, ends counted from starts": Export(
        "time,value",
        lambda t, e, v: f"{naive(t) + (e - t)},{v}",
        options=LOCAL | {"hour_ending": True},
    ),
    "plain, date and span": Export(
        "Date,Time,value",
        lambda t, e, v: f"{t:%d %b %Y},{t:%H:%M}-{naive(t) + (e - t):%H:%M},{v}",
        options=LOCAL,
    ),
    "plain, hours 1 to 24": Export(
        "date,hour,value", lambda t, _, v: f"{t:%F},{t.hour + 1},{v}", steps=(60,), options=LOCAL
    ),
    "plain, hours counted to 23 or 25": Export(
        "date,hour,value",
        lambda t, _, v: f"{t:%Y%m%d},{hours_into_day(t) + 1:.0f},{v}",
        steps=(60,),
        options=LOCAL,
    ),
    "plain, settlement periods": Export(
        "Settlement Date,Settlement Period,value",
        lambda t, _, v: f"{t:%F},{hours_into_day(t) * 2 + 1:.0f},{v}",
        "Europe/London",
        (30,),
        {"timezone": "Europe/London"},
    ),
    "plain, date in parts": Export(
        "Year,Month,Day,Hour,Minute,value",
        lambda t, _, v: f"{t.year},{t.month},{t.day},{t.hour},{t.minute},{v}",
        options=LOCAL,
    ),
    "plain, seconds since 1970": Export(
        "timestamp,value", lambda t, _, v: f"{t.value // 10**9},{v}"
    ),
}


def workbook(sheets):
    """The bytes of a workbook with these rows on each sheet."""
    import openpyxl

    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    with zipfile.ZipFile(content) as saved:
        parts = {name: saved.read(name) for name in saved.namelist()}
    stamp = rb"\d{4}-\d\d-\d\dT[\d:]+Z"
    parts["docProps/core.xml"] = re.sub(stamp, b"2024-01-01T00:00:00Z", parts["docProps/core.xml"])
    return zipped(parts)


def zipped(files):
    """The bytes of a zip archive of these files, which do not depend on the clock."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return content.getvalue()
