"""Time zones by name."""

import difflib
import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from dermarket.errors import InputError


@cache
def _names() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def time_zone(name: str | tzinfo) -> tzinfo:
    """The zone with an IANA name such as Europe/Berlin, or a fixed offset such as UTC+01:00."""
    if isinstance(name, tzinfo):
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
    near = sorted(key for key in _names() if key.endswith(f"/{folded}"))
    near = near or difflib.get_close_matches(folded, _names(), n=1)
    hint = f" Did you mean {_names()[near[0]]!r}?" if near else ""
    raise InputError(
        f"timezone: {name!r} is not known.{hint} Give a name such as Europe/Berlin, "
        "America/Chicago or UTC, or a fixed offset such as UTC+01:00."
    )
