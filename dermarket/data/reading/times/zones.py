"""Time zones by name, and their clock changes."""

import difflib
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd

from dermarket.errors import InputError

# For suggestions only: the nearest spelling of PST would be MST.
_COMMON = {
    "e[dp]?t|eastern(_.*)?": "America/New_York",
    "c[sdp]?t|central(_(standard_)?time)?": "America/Chicago",
    "m[dp]?t|mountain(_.*)?": "America/Denver",
    "p[sdp]?t|pacific(_.*)?": "America/Los_Angeles",
    "cest|mes?z|cet/cest|central_europe.*|germany": "Europe/Berlin",
    "bst|uk": "Europe/London",
}


class Change(NamedTuple):
    """A clock change: when, in UTC seconds since 1970, and the offsets before and after it."""

    at: int
    before: int
    after: int


@cache
def _names() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def time_zone(name: str | tzinfo) -> tzinfo:
    """The zone with an IANA name such as Europe/Berlin, or a fixed offset such as UTC+01:00."""
    if isinstance(name, ZoneInfo | timezone):
        return name
    text = str(name).strip()
    offset = re.fullmatch(r"(?:UTC|GMT)?\s*([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", text, re.I)
    if offset:
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-shift if offset[1] == "-" else shift)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        folded = text.casefold().replace(" ", "_")
    if folded in _names():
        return ZoneInfo(_names()[folded])
    near = [zone.casefold() for form, zone in _COMMON.items() if re.fullmatch(form, folded)]
    near = [key for key in near if key in _names()]
    near = near or sorted(key for key in _names() if key.endswith(f"/{folded}"))
    near = near or difflib.get_close_matches(folded, _names(), n=1)
    hint = f" Did you mean {_names()[near[0]]!r}?" if near else ""
    raise InputError(
        f"timezone: {name!r} is not known.{hint} Give a name such as Europe/Berlin, "
        "America/Chicago or UTC, or a fixed offset such as UTC+01:00."
    )


def zone_name(name: str | tzinfo) -> str:
    """A zone's name as `time_zone` takes it back."""
    return str(time_zone(str(time_zone(name))))


def offset_name(seconds: float) -> str:
    """An offset from UTC by name, such as "UTC+02:00"."""
    hours, minutes = divmod(int(abs(seconds)) // 60, 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def offset_at(zone: tzinfo, moment: int) -> int:
    """Seconds ahead of UTC at `moment`, which is in seconds since 1970."""
    local = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(moment))).astimezone(zone)
    return int((local.utcoffset() or timedelta()).total_seconds())


def seasons(zone: tzinfo, moment: int) -> list[datetime]:
    """A time in January and one in July, in the year of `moment`, on the zone's clock."""
    year = (datetime(1970, 1, 1) + timedelta(seconds=int(moment))).year
    return [datetime(year, month, 15, tzinfo=UTC).astimezone(zone) for month in (1, 7)]


def standard_offset(zone: tzinfo, moment: int) -> int:
    """Seconds ahead of UTC outside summer time, in the year of `moment`."""
    # Not `dst()`: Ireland's database entry calls winter the shifted season.
    return min(offset_at(zone, int(time.timestamp())) for time in seasons(zone, moment))


def in_standard_time(times: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """`times` on the zone's clock without summer time, and with no zone attached."""
    offset = standard_offset(time_zone(zone), int(times[0].timestamp()))
    return times.tz_convert(None) + pd.Timedelta(seconds=offset)


def clock_changes(zone: tzinfo, first: int, last: int) -> list[Change]:
    """The changes from a week before `first` to a week after `last`."""
    week, changes = 7 * 86400, []
    moments = range(int(first) // week * week - week, int(last) + 2 * week, week)
    for (early, before), (late, after) in pairwise((m, offset_at(zone, m)) for m in moments):
        while before != after and late - early > 1:
            middle = (early + late) // 2
            early, late = (middle, late) if offset_at(zone, middle) == before else (early, middle)
        if before != after:
            changes.append(Change(late, before, after))
    return changes
