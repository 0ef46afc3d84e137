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
_ZONE_COLUMN = re.compile(
    rf"offset|tz(?: offset)?|(?!.*\btz\b)(?:\w+ )?(?:{_ZONE})(?: ?\W?\w+\W?)?"
)
# Under such a name, `PST` is a plant and `+01:00` a length of time.
_OTHER_COLUMN = re.compile(
    "site|plant|node|region|area|station|operator|name|quality|status|duration|lead|horizon|step"
)
_ON_ROWS = re.compile(
    r"\b(?:time(?:s|:| in)|time ?stamps?|zeit(?:en|angabe|stempel|basis)\w*|tijden|tider|heures"
    r"|horas|orari)(?!\w)"
)
_SPELLINGS = {
    "utc": r"(coordinated )?universal time|(koordinierte )?weltzeit|temps universel|wereldtijd"
    r"|t[ie]e?mpo universale?|(greenwich mean|zulu) time|(?<=heure )tu|(?<=\()(tu|z)(?=\))",
    "cest": r"central europe(an)? summer time|mitteleurop\w+ sommerzeit|haec|selc",
    "cet": r"central europe(an)? (standard )?time|mitteleurop\w+ (winter|normal)?zeit|hnec"
    r"|heure (normale )?d.europe centrale|midden.europese tijd|hora central europea"
    r"|centraleurop\w+ tid",
    # Windows calls a zone "standard" even if it follows summer time.
    "cet/cest": r"(w\.? europe|romance) standard time",
    "eet": r"eastern european (standard )?time|osteurop\w+ zeit|oez",
    "bst": "british summer time",
    "aest": "australian eastern standard time",
    "utc+10": "nem time",
    "utc+9": "jst|kst",
    "utc+5:30": r"indian? standard time",
}
_ENDS = r"(?![ -](?!zone|is |for )\w)"  # unlike `Pacific time series` or `Sydney time-of-use`
for _coast in ("eastern", "central", "mountain", "pacific"):
    _SPELLINGS[f"{_coast[0]}st"] = f"{_coast} standard time"
    _SPELLINGS[f"{_coast[0]}dt"] = f"{_coast} daylight time"
    _SPELLINGS[f"{_coast[0]}pt"] = f"{_coast} (prevailing time|time{_ENDS})"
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
    rf"|winterzeit|wintertijd|normaltid|{_NOT} (\w+ )?(dst(?! gap)|daylight|summer ?time"
    r"|sommer(zeit|tid)|\w*umstellung|zomertijd|heure d.ete|horario de verano|ora legale)"
)
_BOTH_SEASONS = re.compile(r"(zeit|tijd|-) ?(/|und|en) ?(sommer|zomer|winter|normal)|umstellung a")
# Short names that this reader does not settle, as several zones share some of them.
_OTHER_NAME = re.compile(r"(?:[(\[]|\bin )(?!LST)([A-Z]{2,3}T)\b")
_known = cache(available_timezones)
_COMPASS = ("north", "south", "west", "center")
_CLOCK = re.compile(r"(?<![\d+-])\d\d?:\d\d|\d ?[ap]m\b", re.I)
_CLAUSE = re.compile(rf", |(?=\b(?:{_ZONE}|times?|timestamps)\b)", re.I)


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
    return bool(_STANDARD.search(plain(text))) and not _BOTH_SEASONS.search(plain(text))


@cache
def _cities() -> dict[str, str]:
    names = sorted(n for n in _known() if re.match("Europe|Australia|America|Asia", n))
    cities = {name.rpartition("/")[2].lower().replace("_", " "): name for name in names}
    return {city: name for city, name in cities.items() if len(city) > 3 and city not in _COMPASS}


def zone_in(text: str) -> str | None:
    """The zone that a name, cell or line states beyond doubt."""
    spelt = _spelt(text)
    if region := re.search(REGION, text):
        return region[0]
    if named := next((zone for form, zone in _ZONES.items() if re.search(form, spelt)), None):
        return named
    # Windows names a zone with summer time after its winter offset: (UTC+01:00) Berlin.
    before = rf"(?:(?:{_ZONE})\W+|[+-][\d:]+\)? ?|heure de |hora de |ora di )"
    for city in re.finditer(rf"{before}(\w+)( \w+)?|(\w+) (?:local )?time\b{_ENDS}", spelt):
        for name in (f"{city[1]}{city[2]}", city[1], city[3]):
            if name in _cities():
                return _cities()[name]
    if labelled := re.search(rf"(?:{_ZONE})[\s:=]+([+-]\d\d?(?::?\d\d)?)(?![\d.,])", spelt):
        return f"utc{labelled[1]}"
    spelt = re.sub(rf"(?:{_NOT}|from) (?:in |en )?(?:utc|gmt|lo[ck]aa?l\w*|ortszeit)", "", spelt)
    seasonal = len(set(_UTC.findall(spelt)) - {""}) > 1
    local = seasonal or re.search(rf"[+-][\d:]+\) ?[a-z]|{_LOCAL.pattern}", spelt)
    offset = None if local else _UTC.search(spelt)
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
    text = cell.lower().replace("\u2212", "-").strip("()[]")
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
        return bool(pair or ("/" in cell and cell in _known())) or not np.isnan(
            offset_hours(cell, bare=False)
        )

    def holds_zones(column: Column) -> bool:
        if column.numbers is not None or not (column.sample and is_zone(column.sample[0])):
            return False
        cells = [cell for cell in column.coded[1] if cell]
        other = {*map(str.lower, cells)} <= {"west", "est", "wet", "z"}  # a load zone, or weather
        return all(map(is_zone, cells)) and not (other or _OTHER_COLUMN.search(plain(column.name)))

    def is_named(column: Column) -> bool:
        named = _ZONE_COLUMN.fullmatch(plain(column.name[:80]).replace("-", " "))
        return bool(named) and not re.match(rf"{DATE}|\d+:\d\d", "".join(column.sample[1:2]))

    return [column for column in table.columns if is_named(column) or holds_zones(column)]


def is_labelled(line: str) -> bool:
    """Whether a line says that it gives the time zone."""
    return bool(_LABEL.search(plain(line)))


def statements(text: str, is_title: bool) -> tuple[list[str], list[str]]:
    """(parts of lines that give the rows' zone, likeliest first; lines that might do so).

    A line on the times comes before one on the time zone, which may be that of the site.
    """
    found: list[str] = []
    others = []
    for line in dict.fromkeys(" ".join(line[:1000].split()) for line in text.split("\n")):
        dates, timed = len(re.findall(DATE, line, re.I)), bool(_CLOCK.search(line))
        issued = bool(dates or timed) and bool(ISSUED.search(plain(line)))
        if issued or (timed and dates < 2):  # a zone here is that of one moment
            found += filter(_is_on_rows, _CLAUSE.split(line))
        elif _gives_zone(line, is_title and not dates):
            found.append(line)
        if not (issued and timed):
            others.append(line)
    return sorted(found, key=lambda x: is_labelled(x) or not _ON_ROWS.search(plain(x))), others


def _is_on_rows(part: str) -> bool:
    return is_labelled(part) or bool(_ON_ROWS.search(plain(part)) and not _CLOCK.search(part))


def _gives_zone(line: str, is_heading: bool) -> bool:
    """`Times: GMT`, `prices in GMT`, `(GMT)` and `GMT` do. `Source: GMT Ltd` does not."""
    if _is_on_rows(line) or " " not in _spelt(line).strip("#*/ ."):
        return True
    if is_heading and (says_utc(line) or re.search(r"\btime|\bzeit", plain(line))):
        return True
    led = re.search(r"\b(?:in|en|em|i) (.+)|[(\[](.+)[)\]]$", line)
    named = led and (zone_in(led[0]) or (led[1] and abbreviation_in(led[1])))
    return bool(named) or says_standard_time(line)
