"""Compare names however they are spelt."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_CODE_PAGES = (
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1257", "iso8859_15"),
    *("cp437", "cp850", "cp852", "mac_roman", "cp932", "gbk", "cp949", "cp950"),
)
TIME_WORDS = re.compile(
    r"time|date|stamp|zeit|datum|dato|fecha|\btid|tijd|\bmtu\b|^hour (utc|dk)$|^year$|^day$|^ts$"
    r"|\butc\b|\bgmt\b|start|begin|\bend(ing)?\b|period|interval|日時|日付|年月日"
    r"|受渡日|일자|일시|날짜|^기간$|^구분$|^거래일$"
)
# Says of a date that it is when a file was made, and not what it is about.
ISSUED = re.compile(
    r"publi|creat|updat|issu|export|modif|revis|retriev|download|changed|\brun\b|generated|printed"
    r"|emisi|erstellt|\bstand\b|abgerufen|\bcree\b|\bgenere\b|aangemaakt|generad|generato"
)


def key(name: object) -> str:
    """A name without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", str(name)).casefold()))


def words(name: str) -> str:
    """A name as lower-case words: `SolarMWh` and `solar_mwh` both give `solar mwh`."""
    text = unicodedata.normalize("NFKC", name).replace("_", " ")
    text = re.sub(r"(?<![A-Za-z])([kK]W[hH]?)|([kKMG]W(?:h|H(?![a-z]))?)", _set_apart, text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return " ".join(text.casefold().split())


def plain(name: str) -> str:
    """Its words without accents, so that one spelling of a word finds the others."""
    text = unicodedata.normalize("NFKD", words(name))
    return text if text.isascii() else "".join(c for c in text if not unicodedata.combining(c))


def _set_apart(unit: re.Match[str]) -> str:
    before = unit.string[: unit.start()]
    return f" {unit[0].lower()}" if before[-1:].islower() else unit[0].lower()


def find(wanted: object, names: Iterable[str]) -> list[str]:
    """The names that `wanted` stands for: exactly, or else in another spelling or code page."""
    known, text = list(names), str(wanted).strip()
    if text in known:
        return [text]
    if found := [name for name in known if name.casefold() == text.casefold()]:
        return found
    spellings = {key(text)}
    if not text.isascii():
        # The decoder takes a legacy file for Windows-1252, and a code page may lack a sign.
        spellings |= {
            key(text.encode(page, "replace").decode("cp1252", "replace")) for page in _CODE_PAGES
        }
    return [name for name in known if key(name) in spellings - {""}]


def choices(names: Iterable[str], near: object = None) -> str:
    """Names for a message, with the one nearest to `near`."""
    known = list(names)
    shown = ", ".join(repr(name[:80]) for name in known[:20])
    shown += f" and {len(known) - 20:,} more" if len(known) > 20 else ""
    close = difflib.get_close_matches(str(near), known[:20_000], n=1) if near else []
    return f"{shown}; the nearest is {close[0]!r}" if close else shown
