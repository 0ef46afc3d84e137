"""How files name their time zone, in headers, cells and lines of text, in several languages."""

import re
from functools import cache
from zoneinfo import available_timezones

import numpy as np

from dermarket.data.reading.cells import CellTable, Column
from dermarket.data.reading.names import ISSUED, plain
from dermarket.data.reading.times.stamps import DATE, OFFSETS, REGION

# Patterns are in lower case and without accents, unless they say otherwise.
_ZONE = (
    "time ?zone|tz|zeitzone|tijd(?:s)?zone|tids(?:zone?|sone)|fuseau(?: horaire)?|zona horaria"
    "|[fh]uso (?:h?orario)|aikavyohyke|strefa czasowa|casove pasmo|idozona|utc[ -]?offset"
)
_LABEL = re.compile(rf"\b(?:{_ZONE})\b")
_ZONE_COLUMN = re.compile(rf"offset|(?:\w+ )?(?:{_ZONE})(?: ?\W?\w+\W?)?")
_ON_TIME = re.compile(
    r"\btime|zeit|\btijd|\btid|\bheure|\bhor[ao]|\bor[ae]\b|\borari|\bhours?\b|\bczas|\baika|\bdates?\b"
)
_SPELLINGS = {
    "utc": r"(coordinated )?universal time|(koordinierte )?weltzeit|temps universel|zulu|wereldtijd"
    r"|t[ie]e?mpo universale?|greenwich mean time|(?<=heure )tu|(?<=\()(tu|z)(?=\))",
    "cest": r"central europe(an)? summer time|mitteleurop\w+ sommerzeit|haec|selc",
    "cet": r"central europe(an)? (standard )?time|mitteleurop\w+ (winter|normal)?zeit|hnec"
    r"|heure (normale )?d.europe centrale|midden.europese tijd|hora central europea"
    r"|(w\.? europe|romance) standard time|centraleurop\w+ tid",
    "eet": r"eastern european (standard )?time|osteurop\w+ zeit|oez",
    "bst": "british summer time",
    "aest": "australian eastern standard time",
    "utc+10": "nem time",
    "utc+9": "jst|kst",
    "utc+5:30": r"indian? standard time",
}
for _coast in ("eastern", "central", "mountain", "pacific"):
    _SPELLINGS[f"{_coast[0]}st"] = f"{_coast} standard time"
    _SPELLINGS[f"{_coast[0]}dt"] = f"{_coast} daylight time"
    _SPELLINGS[f"{_coast[0]}pt"] = f"{_coast} (prevailing )?time(?! ?series)"
_SPELT = [(re.compile(rf"\b(?:{spelt})\b"), short) for short, spelt in _SPELLINGS.items()]
_ZONES = {
    r"\bcet ?/ ?cest\b|\bmez ?/ ?mesz\b": "Europe/Brussels",
    r"\beet ?/ ?eest\b": "Europe/Athens",
    r"\bwet ?/ ?west\b|\bgmt ?/ ?bst\b|\buk (local )?time": "Europe/London",
    r"^(hour|time|minutes[15]) ?dk$|\bdansk tid": "Europe/Copenhagen",
    r"\bdeutscher? (orts)?zeit|\bgerman (local )?time": "Europe/Berlin",
    r"\bhora peninsular": "Europe/Madrid",
    r"\bheure (legale )?francaise": "Europe/Paris",
    r"\bora italiana": "Europe/Rome",
    r"\bnederlandse tijd": "Europe/Amsterdam",
    r"\bept\b|\best ?/ ?edt\b": "America/New_York",
    r"\bcpt\b|\bcst ?/ ?cdt\b": "America/Chicago",
    r"\bmpt\b|\bmst ?/ ?mdt\b": "America/Denver",
    r"\bppt\b|\bpst ?/ ?pdt\b": "America/Los_Angeles",
}
# People write these for a fixed offset, and as often for the region's clock in any season.
LOOSE = {
    "cet|cest|mez|mesz": "Europe/Brussels",
    "eet|eest": "Europe/Athens",
    "bst": "Europe/London",
    "est|edt": "America/New_York",
    "cst|cdt": "America/Chicago",
    "mst|mdt": "America/Denver",
    "pst|pdt": "America/Los_Angeles",
    "aest|aedt": "Australia/Sydney",
}
_UTC = re.compile(
    r"(?:\b|(?<=hour|time|date|zeit)|(?<=stamp|start|datum)|(?<=end))(?:utc|gmt)"
    r"(?:(?![a-z])|(?=time|date|hour|interval|period|start|begin|end|stamp|zeit))"
    r"( ?[+-] ?\d\d?(?::?\d\d)?)?"
)
_LOCAL = re.compile(r"lo[ck]aa?l|ortszeit")
_NOT = r"\b(?:not|nicht|non|pas|niet|ikke|no|without|ohne|keine?|sans|sin|senza|zonder|geen|uden)\b"
_STANDARD = re.compile(
    r"\blst\b|local standard time|^standard time|\(standard time\)|standard time all|normalzeit"
    rf"|winterzeit|wintertijd|normaltid|{_NOT} (\w+ )?(dst|daylight|summer ?time|sommer(zeit|tid)"
    r"|zeitumstellung|zomertijd|heure d.ete|changement d.heure|horario de verano|ora legale)"
)
# These need no word on time beside them. In capitals, as `cet` and `est` are French.
_UNMISTAKABLE = re.compile(r"\b(?:CES?T|MES?Z|EES?T|AE[SD]T|[ECMP]DT)\b|[(\[](?:[ECMP]|B)ST[)\]]")
# Short names that this reader does not settle, as several zones share some of them.
_OTHER_NAME = re.compile(r"(?:[(\[]|\bin )(?!LST)([A-Z]{2,3}T)\b")
_MOMENT = re.compile(
    rf"(?:(?:(?:{DATE})[ T,-]+(?:at |um )?|(?<![\d+-]))\d\d?:\d\d[\d:.]*(?: ?[AP]M)?(?: Uhr)?"
    rf"|(?:{DATE})(?= UTC| GMT))"
    rf"(?: ?\(?(?:{REGION}|(?:UTC|GMT)(?:[+-][\d:]+)?|[A-Z]{{2,3}}[TZ]\b)\)?)?",
    re.I,
)


def _spelt(text: str) -> str:
    text = plain(re.sub("[\u2212\u2013]", "-", text[:1000]))
    for spelling, short in _SPELT:
        text = spelling.sub(short, text)
    return text


def says_utc(name: str) -> bool:
    """Whether a column's name states UTC or an offset from it."""
    return bool(_UTC.search(_spelt(name)))


def says_local(name: str) -> bool:
    """Whether a name or line speaks of local time."""
    return bool(_LOCAL.search(plain(name)))


def says_standard_time(text: str) -> bool:
    """Whether a name or line says that the clock ignores summer time."""
    return bool(_STANDARD.search(plain(text)))


@cache
def _cities() -> dict[str, str]:
    names = sorted(n for n in available_timezones() if re.match("Europe|Australia|America|Asia", n))
    cities = {name.rpartition("/")[2].lower().replace("_", " "): name for name in names}
    return {city: name for city, name in cities.items() if len(city) > 3 and city not in _COMPASS}


_COMPASS = ("north", "south", "west", "center")


def zone_in(text: str) -> str | None:
    """The zone that a name, cell or line states beyond doubt."""
    spelt = _spelt(text)
    if region := re.search(REGION, text):
        return region[0]
    if named := next((zone for form, zone in _ZONES.items() if re.search(form, spelt)), None):
        return named
    # Windows names a zone with summer time after its winter offset: (UTC+01:00) Berlin.
    before = rf"(?:(?:{_ZONE})\W+|[+-][\d:]+\)? ?|heure de |hora de |ora di )"
    for city in re.finditer(
        rf"{before}(\w+)( \w+)?|(\w+) (?:local )?time\b(?! ?(?:zone|series))", spelt
    ):
        for name in (f"{city[1]}{city[2]}", city[1], city[3]):
            if name in _cities():
                return _cities()[name]
    if labelled := re.search(rf"(?:{_ZONE})[\s:=]+([+-]\d\d?(?::?\d\d)?)(?![\d.,])", spelt):
        return f"utc{labelled[1]}"
    spelt = re.sub(rf"{_NOT} (?:in |en )?(?:utc|gmt|lo[ck]aa?l\w*|ortszeit)", "", spelt)
    offset = (
        None if re.search(rf"[+-][\d:]+\) ?[a-z]|{_LOCAL.pattern}", spelt) else _UTC.search(spelt)
    )
    if offset is None or (not offset[1] and re.search(r"offset|\bnot\b", spelt)):
        return None
    return offset[0].replace(" ", "")


def abbreviation_in(text: str) -> tuple[str, str] | None:
    """(a name such as CET, its region), where a text has one that may or may not follow summer."""
    # In a sentence, only capitals make `est` or `cet` a zone.
    spelt = _spelt(re.sub(r"\b(?:[Cc]et|est)\b(?= \w)", "", text))
    found = ((re.search(rf"\b({names})\b", spelt), region) for names, region in LOOSE.items())
    return next(((name[0], region) for name, region in found if name), None)


def mention_in(text: str) -> str | None:
    """The zone or offset that a text speaks of, even where that does not settle its clock."""
    if stated := zone_in(text):
        return stated
    other = _OTHER_NAME.search(text)
    short = (abbreviation_in(text) or [other[1].lower() if other else ""])[0]
    if short in OFFSETS:
        return f"UTC{OFFSETS[short]:+03}"
    found = _UTC.search(_spelt(text))
    return found[0].replace(" ", "") if found else short or None


def offset_hours(cell: str, bare: bool) -> float:
    """`+01:00`, `UTC-5` or `CET` in hours, and with `bare` a plain `-5` too; otherwise NaN."""
    text = _spelt(cell).strip("()[]")
    found = re.fullmatch(r"(?:utc|gmt)? ?([+-]?) ?(0?\d|1[0-4])(?::?([034][05])|\.0)?", text)
    if found is None or not (found[1] or bare) or (found[3] and not found[1] and ":" not in text):
        return OFFSETS.get(text, np.nan)
    if found[3] and len(text.lstrip("+-")) == 3:
        return np.nan  # -300 may be minutes
    return int(f"{found[1]}1") * (int(found[2]) + int(found[3] or 0) / 60)


def zone_columns(table: CellTable) -> list[Column]:
    """The columns that give each row's zone: by their name, or by holding nothing but zones."""

    def is_zone(cell: str) -> bool:
        if not re.search(r"[A-Za-z]|^[+-]\d\d:\d\d$", cell) or len(cell) > 40:
            return False
        pair = re.fullmatch(r"[A-Z]{3} ?/ ?[A-Z]{3,4}", cell) and zone_in(cell)
        return bool(pair or _is_region(cell)) or not np.isnan(offset_hours(cell, bare=False))

    def holds_zones(column: Column) -> bool:
        if column.numbers is not None or not (column.sample and is_zone(column.sample[0])):
            return False
        cells = [cell for cell in column.coded[1] if cell]
        # A load zone, a country and the weather are no time zones.
        return all(map(is_zone, cells)) and not {*map(str.lower, cells)} <= {
            "west",
            "est",
            "wet",
            "z",
        }

    def is_named(column: Column) -> bool:
        named = _ZONE_COLUMN.fullmatch(plain(column.name[:80]).replace("-", " "))
        return bool(named) and not re.match(
            r"\d+[-/.]\d+[-/.]\d|\d+:\d\d", "".join(column.sample[1:2])
        )

    return [column for column in table.columns if is_named(column) or holds_zones(column)]


def _is_region(text: str) -> bool:
    return text in _regions()


@cache
def _regions() -> frozenset[str]:
    return frozenset(name for name in available_timezones() if re.fullmatch(REGION, name))


def is_labelled(line: str) -> bool:
    """Whether a line says that it gives the time zone."""
    return bool(_LABEL.search(plain(line)))


def statements(text: str) -> tuple[list[str], list[str]]:
    """(lines on the zone, likeliest first; lines that only give some moment with its zone).

    A line on the times comes before one on the time zone, which may be that of the site.
    """
    found, moments = [], []
    for line in dict.fromkeys(" ".join(line[:1000].split()) for line in text.split("\n")):
        rest, count = _MOMENT.subn("", line)
        if count > 1 and not ISSUED.search(plain(line)):
            rest = line  # the period that the table covers
        named = _UNMISTAKABLE.search(rest) or any(map(_is_region, re.findall(REGION, rest)))
        on_time = _ON_TIME.search(plain(rest)) or is_labelled(rest)
        if named or on_time or says_utc(rest) or _spelt(rest) != plain(rest):
            found.append(rest)
        if rest != line and not ISSUED.search(plain(line)):
            moments.append(line)
    return sorted(found, key=lambda x: is_labelled(x) or not _ON_TIME.search(plain(x))), moments
