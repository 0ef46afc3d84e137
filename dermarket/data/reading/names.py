"""Compare names however they are spelt, and find the units in them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field

from dermarket.errors import InputError

_CODE_PAGES = (
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1257", "iso8859_15"),
    *("cp437", "cp850", "cp852", "mac_roman", "cp932", "gbk", "cp949", "cp950"),
)
_MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_CURRENCIES = {"€": "EUR", "$": "USD", "£": "GBP", "euro": "EUR"}
_CODES = "eur|usd|gbp|dkk|nok|sek|pln|chf|czk|huf|ron|bgn|aud|nzd|cad|jpy|krw|cny|inr|brl|mxn|zar"
_MONEY = re.compile(rf"[€$£]|(?<![a-z])(?:euro|{_CODES})(?![a-z])")
_CENT = "cts?|(?:euro)?cents?|pence|øre|öre|ore|¢|rp|rappen|snt"
_CENTS = re.compile(
    rf"(?<![a-z])(?:(?:{_CENT}|c|p|gr)\W*(?:/|(?:per|pro|pr|je)\b)|(?:{_CENT}) [km]wh)"
    r"|^price [cp] kwh"
)
_PER = re.compile(r"(?:/|\b(?:per|pro|je)\b)\W*[kmg]?w")
_PRICE = re.compile("price|preis|pris")
_SPELLINGS = (
    (r"\b([kmg]) (wh\b|w(?=[)\]]))", r"\1\2"),
    (r"\b(?:(k)ilo|(m)ega|(g)iga) ?watts?", r"\1\2\3w"),
    (r"\bwatts?(?=[ -]?hours?|\W*$)", "(w)"),
    (r"\(w\)[ -]?hours?\b", "wh"),
    (r"(?<![a-z])([kmg]w)(?:[ ·⋅*.-]?(?:hours?|stunden?)|[ ·⋅*.-]hr?)(?![\w-])(?! ?[a-z])", r"\1h"),
    (r"(?<![a-z])([kmg]?w)h ?/ ?h\b", r"\1"),
)
_POWER = re.compile(r"(?<![a-z])([kmg]?)w(hr?s?|ac)?(?![a-z0-9])")
_LONE_WATT = re.compile(
    r"[(\[]w[)\]]|^w$|\b(?:power|p?ac|output|generation|solar|pv|wind|in|leistung) w$"
)
_NUMBERED = re.compile(r"\b(?:site|meter|turbine|inverter|unit|string|wtg?|no|nr)\.? \d+ $")
_OTHER = re.compile(r"%|°|/m2|/m²|m/s|km/h|\b(?:[km]va|[km]?varh?|[km]vah)\b|wh? ?/ ?[km]wp")
_OTHER_SIGN = re.compile(r"[(\[](?:k?v|a|hz|c|f|hpa)[)\]]")
_LETTERED = re.compile(r"\b(?:site|block|plant|park|farm|roof|turbine|array|meter) ?\([acf]\)")


@dataclass(frozen=True)
class Unit:
    """What values measure, and the factor that takes them to MW, MWh or money per MWh."""

    kind: str  # power, energy, price or other
    factor: float = 1.0
    label: str = ""
    currency: str = ""
    whole: bool = field(default=True, compare=False)  # false for money alone, taken as per MWh


def key(name: object) -> str:
    """A name without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", str(name)).casefold()))


def words(name: str) -> str:
    """A name as lower-case words: `SolarMWh` and `solar_mwh` both give `solar mwh`."""
    text = unicodedata.normalize("NFKC", name).replace("_", " ")
    text = re.sub(r"(?<![A-Za-z])([kK]W[hH]?)|([kKMG]W(?:h|H(?![a-z]))?)", _set_apart, text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return " ".join(text.casefold().split())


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


def unit_in(name: str) -> Unit | None:
    """The unit that a column's name states, if any."""
    text = words(name[:300])
    for spelling, usual in _SPELLINGS if "w" in text else ():
        text = re.sub(spelling, usual, text)
    money, cents, watts = _MONEY.search(text), _CENTS.search(text), _watts(name, text)
    if _OTHER.search(text) or (_OTHER_SIGN.search(text) and not (watts or _LETTERED.search(text))):
        return Unit("other")
    priced = watts and (_PER.search(text) or _PRICE.search(text))
    if money and watts and not priced and re.match(r" [a-z]{3}", text[money.end() : watts.start()]):
        money = None  # a name, such as Euro Park
    prefix = watts[1] if watts else "m"
    label = f"{prefix if prefix == 'k' else prefix.upper()}W"
    if money or cents or priced:
        currency = _CURRENCIES.get(money[0], money[0].upper()) if money else ""
        factor = (0.01 if cents else 1.0) / _MEGA[prefix]
        label = f"{'ct' if cents else currency or 'money'}/{label}h"
        return Unit("price", factor, label, currency, whole=bool(watts))
    if not watts:
        return None
    energy = (watts[2] or "").startswith("h")
    return Unit("energy" if energy else "power", _MEGA[prefix], label + "h" * energy)


def _watts(name: str, text: str) -> re.Match[str] | None:
    """The last unit of power or energy. `Park 5 MW` has only a size, but `Site 1 kW` a unit."""
    found = [m for m in _POWER.finditer(text) if m[1] or m[2] or _LONE_WATT.search(text)]
    bracketed = [m for m in found if re.search(r"[(\[]$", text[: m.start()])]
    for match in reversed(bracketed or found):
        before = text[: match.start()]
        size = not match[2] and re.search(r"(?<![\w.])[\d.,]+ ?$", before)
        if not size or _NUMBERED.search(before) or name.casefold().endswith(f"_{match[0]}"):
            return match
    return None if found else re.search(r"([km])w(h)?$", text)


def known_unit(argument: str, text: object) -> Unit:
    """The unit that the user named."""
    unit = unit_in(str(text))
    if unit is None or unit.kind == "other":
        raise InputError(
            f"{argument}: {text!r} is not known. Choose from W, kW, MW, GW, Wh, kWh, MWh and GWh, "
            "or a price such as EUR/MWh, USD/kWh or ct/kWh."
        )
    return unit


def without_unit(name: str) -> str:
    """`Roof (kW)` and `Roof_kWh` both give `Roof`."""

    def rest(bracket: re.Match[str]) -> str:
        unit = unit_in(bracket[0])
        lettered = _OTHER_SIGN.search(bracket[0].lower()) and unit != unit_in(name)
        return "" if unit and not lettered else bracket[0]

    bare = re.sub(r"\s*[(\[][^()\[\]]*[)\]]", rest, name)
    if bare == name and unit_in(name):
        bare = re.sub(
            r"(?:[\s_/,-]+(?:in )?|^)(?i:[kmg] wh|[kmg]?wh?)$|(?<=[a-z])[kMG]Wh?$", "", name
        )
    return bare.strip()
