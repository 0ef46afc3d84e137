"""What each publisher's export leaves unsaid. Names are compared as `names.key` gives them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from dermarket.data.reading.cells import CellTable, Column
from dermarket.data.reading.names import key


@dataclass(frozen=True)
class Layout:
    """Each string that names a column is a regular expression for its whole key."""

    name: str
    needs: tuple[str, ...] = ()  # columns by which it is recognised
    title: str = ""  # what the lines above the header must hold, too
    encoding: str = ""  # its code page, tried on a file that is not Unicode
    time: str = ""  # the column of times, where the names alone do not tell
    timezone: str = ""  # of times with no offset, in that column
    standard_time: bool = False  # the clock ignores summer time, in the zone that the user gives
    typical_year: bool = False  # a simulation, whose dates `year` may move
    ending: bool | None = None  # whether times mark the ends of intervals
    minutes: int = 0  # the length of a numbered period, or of the only row's interval
    home: str = ""  # the market's zone, if it is not `timezone`
    day_first: bool | None = None
    decimal: str = ""
    fine_steps_end: bool = (
        False  # times mark starts in hourly files, but ends in finer, uneven ones
    )
    hour_parts: int = 0  # numbered intervals to an hour
    repeat_flag: str = "repeatedhour(flag)?"
    location: str = ""
    series: str = ""  # a column of labels that `column` may name, as it does in a wide table
    value: str = ""  # the one column that anyone would mean
    roles: Mapping[str, str] = field(default_factory=dict)  # the column for each input of a market
    members: Mapping[str, str] = field(default_factory=dict)  # solar and wind, with their names
    located_members: bool = True  # their names take the location after them
    keep: Mapping[str, str] = field(default_factory=dict)  # rows, by a column's value
    leave_out: Mapping[str, str] = field(default_factory=dict)  # rows, likewise
    zero: Mapping[str, str] = field(default_factory=dict)  # rows whose empty cell means 0, likewise
    unit: str = ""  # of `value`
    caution: str = ""  # a warning, where times of day are taken as starts for want of a sign
    dollar: str = ""  # the currency that `$` stands for


_EASTERN, _CENTRAL = "America/New_York", "America/Chicago"
_SMARD_ROLES = {
    "da": "(deutschlandluxemburg|germanyluxembourg).*",
    "rt": "(preis|price).*",
    "load": "((gesamt)?netzlast|(total)?gridload)mw.*",
}
_SMARD_MEMBERS = {
    "(photovoltaik|photovoltaics)mwh?(orig|ber|calc).*": "solar",
    "windonshoremwh?.*": "wind_onshore",
    "windoffshoremwh?.*": "wind_offshore",
}

_NINJA = Layout(
    "Renewables.ninja",
    needs=("time", "localtime", "electricity"),
    time="time",
    timezone="UTC",
    ending=False,
    decimal=".",
    value="electricity",
    roles=dict.fromkeys(("generation", "forecast"), "electricity"),
)

_OMIE = Layout(
    "OMIE",
    title=r"\bOM(IE|EL) - Mercado",
    timezone="Europe/Madrid",
    ending=True,
    day_first=True,
    decimal=",",
    series="series",
)
_PVGIS = Layout(
    "PVGIS",
    needs=("time", "hsun", "t2m"),
    timezone="UTC",
    typical_year=True,
    ending=False,
    decimal=".",
    value="p",
    roles=dict.fromkeys(("generation", "forecast"), "p"),
    unit="W",
)

# The columns of formats that have no header, by the key of their first line.
HEADERS = {"marginalpdbc": ("year", "month", "day", "periodo", "MarginalPT", "MarginalES", "")}

PLAIN = Layout("plain table")
LAYOUTS = (
    Layout(
        "Energinet",
        needs=(
            "(hour|time|minutes[15])(utc|dk)",
            "pricearea|municipalityno|(hour|time|minutes[15])dk",
        ),
        time="(hour|time|minutes[15])utc",
        home="Europe/Copenhagen",
        ending=False,
        location="municipalityno|pricearea",
        roles={
            "da": "(spot|dayahead)priceeur",
            "rt": "imbalancepriceeur",
            "forecast": "forecastdayahead",
            "load": "grossconsumptionmwh|totalload",
        },
        members={
            "solar(power)?(mwh)?": "solar",
            "solarpowerlt10kw(mwh)?": "solar_small",
            "solarpowerge10lt40kw(mwh)?": "solar_medium",
            "solarpowerge40kw(mwh)?": "solar_large",
            "solarpowerselfcon(mwh)?": "solar_own_use",
            "onshorewind(power)?(mwh)?": "wind_onshore",
            "onshorewindlt50kw(mwh)?": "wind_onshore_small",
            "onshorewindge50kw(mwh)?": "wind_onshore_large",
            "offshorewind(power)?(mwh)?": "wind_offshore",
            "offshorewindlt100mw(mwh)?": "wind_offshore_small",
            "offshorewindge100mw(mwh)?": "wind_offshore_large",
        },
    ),
    Layout(
        "SMARD (German)",
        needs=("datum(von)?", ".*(original|berechnete)aufl.{0,2}sungen"),
        timezone="Europe/Berlin",
        day_first=True,
        decimal=",",
        roles=_SMARD_ROLES,
        members=_SMARD_MEMBERS,
    ),
    Layout(
        "SMARD (English)",
        needs=("(start)?date", ".*(original|calculated)resolutions"),
        timezone="Europe/Berlin",
        decimal=".",
        roles=_SMARD_ROLES,
        members=_SMARD_MEMBERS,
    ),
    Layout(
        "ERCOT",
        needs=("deliverydate", "hourending|deliveryhour", "settlementpointprice"),
        timezone=_CENTRAL,
        day_first=False,
        decimal=".",
        ending=True,
        hour_parts=4,
        repeat_flag="repeatedhourflag|dstflag",
        location="settlementpoint(name)?",
        value="settlementpointprice",
        unit="USD/MWh",
    ),
    Layout(
        "CAISO",
        needs=("intervalstarttimegmt", "lmptype"),
        time="intervalstarttimegmt",
        home="America/Los_Angeles",
        day_first=False,
        decimal=".",
        location="node|tradinghub",
        value="mw|value|prc",
        keep={"lmptype": "LMP"},
        unit="USD/MWh",
    ),
    Layout(
        "NYISO",
        needs=("timestamp", "ptid", "lbmpmwhr?"),
        timezone=_EASTERN,
        day_first=False,
        decimal=".",
        fine_steps_end=True,
        location="name",
        value="lbmpmwhr?",
        unit="USD/MWh",
    ),
    Layout(
        "PJM",
        needs=("datetimebeginning(utc|ept)",),
        time="datetimebeginningutc",
        home=_EASTERN,
        day_first=False,
        decimal=".",
        location="pnodename|area",
        value="totallmp(da|rt)?",
        roles={"da": "totallmpda", "rt": "totallmprt"},
        keep={"rowiscurrent": "true|1|wahr"},
        unit="USD/MWh",
    ),
    Layout(
        "ISO-NE",
        needs=("date", "hourending", "location(id|name)", "locationalmarginalprice"),
        timezone=_EASTERN,
        day_first=False,
        decimal=".",
        location="locationname|locationid",
        value="locationalmarginalprice",
        unit="USD/MWh",
    ),
    Layout(
        "ENTSO-E",
        needs=("(mtu|imbalancesettlementperiod|isp).{0,12}",),
        time="(mtu|imbalancesettlementperiod|isp).{0,12}",
        day_first=True,
        decimal=".",
        location="area|productiontype",
        value="dayaheadprice.*|generationmw",
        roles={"load": "actualtotalload.*"},
        located_members=False,
        members={
            "(generation)?solar(actualaggregated.*|mwdayahead.*)?": "solar",
            "(generation)?windonshore(actualaggregated.*|mwdayahead.*)?": "wind_onshore",
            "(generation)?windoffshore(actualaggregated.*|mwdayahead.*)?": "wind_offshore",
        },
    ),
    Layout(
        "gridstatus",
        needs=("intervalstart(utc|local)?", "intervalend(utc|local)?", "location", "spp|lmp"),
        time="intervalstart(utc|local)?",
        location="location",
        value="spp|lmp",
        unit="USD/MWh",
    ),
    Layout(
        "NYISO fuel mix",
        needs=("timestamp", "timezone", "fuelcategory", "genmwh?"),
        timezone=_EASTERN,
        day_first=False,
        decimal=".",
        fine_steps_end=True,
        location="fuelcategory",
        value="genmwh?",
        members={"wind": "wind"},
        unit="MW",
    ),
    Layout(
        "NYISO custom report",
        needs=("rtdendtimestamp", "rtd(zonal|gen(erator)?)lbmp"),
        timezone=_EASTERN,
        day_first=False,
        decimal=".",
        fine_steps_end=True,
        location="zonename|generatorname",
        value="rtd(zonal|gen(erator)?)lbmp",
        unit="USD/MWh",
    ),
    Layout(
        "SPP",
        needs=("gmtintervalend",),
        time="gmtintervalend",
        timezone="UTC",
        ending=True,
        home=_CENTRAL,
        day_first=False,
        decimal=".",
        location="settlementlocation",
        value="lmp",
        unit="USD/MWh",
    ),
    Layout(
        "AEMO",
        needs=(
            "settlementdate|intervaldatetime",
            "rrp|regionid|duid|totaldemand|(semi)?scheduled(demand|generation)(mw)?",
        ),
        time="settlementdate|intervaldatetime",
        timezone="UTC+10:00",
        ending=True,
        minutes=5,
        day_first=True,
        decimal=".",
        location="duid|regionid|region",
        value="rrp|spotprice.*",
        roles={"generation": "scadavalue|power", "load": "totaldemand|scheduleddemand.*"},
        keep={"intervention": "0"},
        leave_out={"type": "FORECAST"},
        unit="AUD/MWh",
        dollar="AUD",
    ),
    Layout(
        "JEPX",
        needs=("受渡日|年月日", "時刻コード"),
        encoding="cp932",
        timezone="Asia/Tokyo",
        minutes=30,
        decimal=".",
        value="システムプライス.*",
    ),
    Layout(
        "KPX",
        needs=("기간|구분", "가중평균"),
        encoding="cp949",
        timezone="Asia/Seoul",
        ending=True,
        decimal=".",
        value="value",
        unit="KRW/kWh",
    ),
    Layout(
        "KPX, a row for each hour",
        needs=("거래일자?", "거래시간"),
        encoding="cp949",
        timezone="Asia/Seoul",
        decimal=".",
        location="지역명?",
    ),
    Layout(
        "Japanese grid operator",
        needs=("date", "time", ".*万kwh?"),
        encoding="cp932",
        timezone="Asia/Tokyo",
        decimal=".",
    ),
    Layout(
        "MISO",
        needs=("node", "type", "value", "he1", "he24"),
        timezone="UTC-05:00",
        day_first=False,
        decimal=".",
        location="node",
        value="values",
        keep={"value": "LMP"},
        unit="USD/MWh",
    ),
    _OMIE,
    replace(
        _OMIE,
        needs=("periodo", "marginalpt", "marginales"),
        title="",
        decimal=".",
        value="marginal(pt|es)",
        unit="EUR/MWh",
    ),
    Layout(
        "IEX",
        needs=("date", "timeblock", "mcprsmwh"),
        timezone="Asia/Kolkata",
        day_first=True,
        decimal=".",
        value="mcprsmwh",
        unit="INR/MWh",
    ),
    Layout(
        "NEM12",
        needs=("nmi", "channel"),
        title="^NEM12$",
        timezone="UTC+10:00",
        location="nmi",
        series="channel",
        value="value",
    ),
    Layout(
        "Fluvius",
        needs=("ean(code)?|codeean", "regist(er|re)", "volume"),
        timezone="Europe/Brussels",
        day_first=True,
        decimal=",",
        location="ean(code)?|codeean",
        value="volume",
        roles=dict.fromkeys(("generation", "load"), "volume"),
        zero={"validati(e|on)status": "Geen verbruik|No consumption"},
    ),
    _PVGIS,
    replace(_PVGIS, needs=("time", "p"), title="PVGIS"),
    _NINJA,
    replace(_NINJA, needs=("time",), title=r"renewables\.ninja"),
    Layout(
        "PVsyst",
        needs=("date",),
        title=r"(?m)^PVsyst v?\d",
        standard_time=True,
        typical_year=True,
        ending=False,
        day_first=True,
        value="egrid.*",
        roles=dict.fromkeys(("generation", "forecast"), "egrid.*"),
    ),
    Layout(
        "PVWatts",
        needs=("monthday", "hour", "acsystemoutput.*"),
        standard_time=True,
        typical_year=True,
        ending=False,
        value="acsystemoutput.*",
        roles=dict.fromkeys(("generation", "forecast"), "acsystemoutput.*"),
    ),
    replace(
        PLAIN,
        needs=("settlementdate",),
        caution="If this is AEMO's settlement date, its times are ends, in UTC+10:00 all year.",
    ),
)


def recognise(table: CellTable) -> Layout:
    """The layout whose columns and title the table has."""
    return next((layout for layout in LAYOUTS if _fits(layout, table.keys, table.title)), PLAIN)


def publishers_encoding(start: bytes) -> str | None:
    """The code page in which a file's first bytes spell the header of a known layout."""
    for layout in (layout for layout in LAYOUTS if layout.encoding):
        text = start.decode(layout.encoding, "replace")
        if _fits(layout, [key(cell) for cell in re.split(r"[,;|\t\r\n]", text)], text):
            return layout.encoding
    return None


def _fits(layout: Layout, keys: Sequence[str], title: str) -> bool:
    named = all(any(map(re.compile(need).fullmatch, keys)) for need in layout.needs)
    return named and re.search(layout.title, title, re.I) is not None


def matching(pattern: str, columns: list[Column]) -> list[Column]:
    """The columns whose whole key matches."""
    return [column for column in columns if pattern and re.fullmatch(pattern, key(column.name))]
