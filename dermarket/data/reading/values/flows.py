"""What a name says of the energy that it measures: which flow, at which site, in which register.

A site's report gives one energy several times over: as produced, and again as exported, stored or
used on site. Only one flow may count as its output, and one as its load.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeVar

from dermarket.data.reading.names import choices, plain
from dermarket.data.reading.options import Options
from dermarket.data.reading.units import without_unit

Item = TypeVar("Item")

# Whole words, without accents. The first flow that fits a name is its flow.
_FLOWS = {
    "auxiliary": r"auxiliary(?= \w\w$)|rea[ct]ti(ve|ef|va)|(capaci|induc)ti(ve|ef|f)"
    r"|blind(leistung|arbeit|energie|strom)\w*",
    "battery": r"batter(y|ies?\w*|ia|ij|i)|baterias?|akku\w*|accu|powerwall|(ge)?speicher\w*"
    r"|storage|stored|bess|accumulo",
    "own use": r"self ?(consum|use|suff)\w*|(eigen|direkt|zelf|egen|auto) ?"
    r"(verbrauch|verbruik|versorg|forbru|anvand|[ck]ons[ou]m)\w*|(own|direct(ly)?) (use|consum)\w*"
    r"|(used|consumed) (directly|on site)|from (solar|pv)|(solar|pv) to (home|house|load)",
    "export": r"e(x|ks)port(s|ed|ee|ad[ao]|ation|acion|acao|iert)?|esporta\w+|feed ?in"
    r"|fed in|(in)?to (the )?grid|grid out|\w*einspeis\w+|eingespeist\w*|inje[ck]?t\w+|inyec\w+"
    r"|terug(ge)?lever\w+|imm(essa|issione)|vertid[ao]s?|excedente?s?|surplus|uberschuss|sold"
    r"|vend(ue|ida|uta)|solgt|oddan\w+|inmatning|betaplalas"
    r"|dodavka|2 8(?= \d)",
    "import": r"import(s|ed|ee|a[dt][ao]|ation|acion|acao|iert)?|from (the )?grid|grid in|\w*bezug"
    r"|bezogen\w*|off ?take|afname|afgenomen|levering|prel(ev|iev)\w+|soutir\w+|purchased?|bought"
    r"|(grid|external energy) (supply|consumption)|comprada|achetee|acquistata|k[oø]e?bt|pobran\w+"
    r"|grid to (home|house|load)|uttag|vetelezes|odber|1 8(?= \d)",
    "load": r"loads?|consum(ption|ed|[oi]s?|ida|ata)|consomm(ation|ee)|demand|usage"
    r"|\w*verbr(auch|uik)t?|forbru[gk](ning)?|kulutus|zuzy(cie|ta)|spotreba|fogyasztas"
    r"|(?:^|(?<=energy ))used(?= energy|$)",
    "output": r"produ[ck](ed|tion|tie|cion|ao|cao|sjon|cja|ida)|produ(ite|zione|ziert|zida)"
    r"|prodotta|genera(tion|ted|cion|da)|geracao|yield|output|\w*erzeug(ung|te?)|\w*ertrag"
    r"|opwek\w*|opgewekt|opbrengst|tuotanto|vyroba|termeles|wytworzona",
    "home": "home|house(hold)?|haus(halt)?|maison|casa|huis",
    "grid": "grid|netz|net|reseau|rete|delivered|received|lieferung|^meter$",
}
_PATTERNS = {kind: re.compile(rf"\b(?:{words})\b") for kind, words in _FLOWS.items()}
_SUN = re.compile(r"\b(pv|fv|solar|solaire|(ph|f)otovolta\w+)\b")
_FILLER = re.compile(
    r"\b(energ(y|ie|ia|i)|power|leistung|puissance|poten[cz]i?a|vermogen|electricity|strom|value"
    r"|volume|acti(ve|ef|va)|ac|total[e]?|totaal|gesamt|system|site|meter|inverter|mean|average"
    r"|mittelwerte?|[kmg]?wh?|to|from|the|into|in|ins|vom|von|aus|an|naar|van|het|vers|du|depuis|le"
    r"|(a |de )?la( red)?|red|rede|de|dalla|sur|au|til|fra|tarif+|tarief|rate|register|1 0)\b"
)
_REGISTER = re.compile(
    r"\b(day(?! ahead)(time)?|night(time)?|(dag|nacht|tag|hoch|nieder|dal)(tarie?f|strom)?"
    r"|jour|nuit"
    r"|(super )?((on|off|mid) ?)?peak|shoulder|[hn]t|piek|(heures )?(pleines|creuses)|h[pc]|punta"
    r"|llano|valle|(tarif+|tarief|rate) ?\d|(high|low|normal) (tariff|rate))\b"
)
# These number registers only at the end of a bare flow. Elsewhere, T1 is a turbine.
_CODE = re.compile(r"(?<= )([a-z][1-9a-z]|high|low|normaa?l|hoog|laag)$")
_NUMBERED = {"load": "t.|high|low|normaa?l|hoog|laag", "auxiliary": ".*"}
_NUMBERED |= {"import": r"[tfe]\d|\w{3,}", "export": r"[tfb]\d|\w{3,}"}
_SOLAR = frozenset(["solar"])
_OTHER_PLANT = frozenset(["wind", "hydro", "biogas", "biomass", "chp", "bhkw", "diesel"])
_ASIDE = ("battery", "grid")


class Flow(NamedTuple):
    """What one name says."""

    kind: str  # a key of `_FLOWS`, or empty
    site: frozenset[str]  # the words that are left
    register: str

    @property
    def bare(self) -> bool:
        """Whether it names a flow, but no site."""
        return bool(self.kind) and self.site <= _SOLAR


@lru_cache(maxsize=4096)
def flow_of(name: str) -> Flow:
    """`Roof 2 night export (kWh)` is an export, of `roof 2`, in the register `night`."""
    text = plain(without_unit(name[:300]))
    text = " ".join(re.findall(r"[^\W_]+", {"a+": "import", "a-": "export"}.get(text, text)))
    kind = next((kind for kind, words in _PATTERNS.items() if words.search(text)), "")
    obis = re.search(r"\b[12] 8 (\d)\b", text)
    named = _REGISTER.search(text)
    register = named[0] if named else obis[1].strip("0") if obis else ""
    rest = _REGISTER.sub("", text[: obis.start()] + text[obis.end() :] if obis else text)
    for words in _PATTERNS.values():
        rest = words.sub("", rest)
    site = frozenset(_FILLER.sub("", _SUN.sub("solar", rest)).split())
    code = _CODE.search(text)
    numbered = r"[fp]\d" if text.startswith("consumo ") else _NUMBERED.get(kind, "")
    if code and site == {code[0]} and re.fullmatch(numbered, code[0]):
        return Flow(kind, frozenset(), code[0])
    if kind in ("", "home", "grid") and site & (_SOLAR | _OTHER_PLANT):
        kind = "output"
    return Flow("" if kind == "home" and site else kind, site, register)


def site_of(name: str) -> str:
    """A name without its words on energy: `House 2 load` and `House 2 solar` give the same."""
    site = flow_of(name).site - _SOLAR - _OTHER_PLANT
    parts = re.findall(r"[^\W_]+", plain(without_unit(name[:300])))
    return "".join(word for word in parts if word in site or _PATTERNS["home"].fullmatch(word))


def meter_name(name: str) -> str:
    """A name without its register."""
    flow = flow_of(name)
    if not flow.register:
        return name
    dropped = {*flow.register.split(), ""}
    parts = re.split(r"[\s_-]+", re.sub(r"(1-0:)?[12]\.8\.\d", flow.kind, name))
    return " ".join(part for part in parts if plain(part).strip("()[],") not in dropped)


def meters(names: Sequence[str]) -> dict[str, str]:
    """The meter of each name: one for two or more registers, and otherwise the name itself."""
    registers: dict[tuple[str, frozenset[str]], dict[str, str]] = {}
    for name in names:
        if (flow := flow_of(name)).register and not re.search(
            r"pri[cs]|preis|/ ?[km]wh", plain(name)
        ):
            registers.setdefault(flow[:2], {})[name] = flow.register
    found = dict(zip(names, names, strict=True))
    for own in registers.values():
        meter = meter_name(next(iter(own))) or "value"
        if len(set(own.values())) == len(own) > 1 and meter not in found:
            found |= dict.fromkeys(own, meter)
    return found


def _is_report(flows: Collection[Flow]) -> bool:
    """Whether these are the flows of one site: its output, and at least two others."""
    kinds = {flow.kind for flow in flows if flow.bare} - {"auxiliary"}
    return "output" in kinds and len(kinds) > 2 and kinds != {"output", "load", "import"}


def has_own_load(flows: Collection[Flow]) -> bool:
    """Whether a report gives a site's output, its load, and where the difference went."""
    kinds = {flow.kind for flow in flows if flow.bare}
    alone = "output" in kinds and not any(flow.site & _OTHER_PLANT for flow in flows)
    return alone and bool(kinds & {"load", "home"} and kinds & {"export", *_ASIDE})


def of_role(
    flows: Mapping[Item, Flow], names: Mapping[Item, str], place: str, options: Options
) -> tuple[list[Item], list[Item]]:
    """(those that are members' output, or their load; others that might be, but are left out)."""
    own, metered = ("load", "import") if options.role == "load" else ("output", "export")
    flows = without_parts(flows)
    report = _is_report(flows.values())
    found = _in_report(flows, names, own, metered) if report else _by_site(flows, own, metered)
    kinds = {flows[item].kind for item in found}
    if not found:
        found = [item for item, flow in flows.items() if flow.kind != "auxiliary"] or list(flows)
        _check_direction({item: flows[item] for item in found}, names, place, options)
    elif kinds == {metered} and (report or any(f.kind == "own use" for f in flows.values())):
        options.note(
            f"Warning: {place}: {choices(names[item] for item in found)} is taken as the {own}, "
            "but leaves out what the site used of its own output. Give a report that has the "
            f"whole {own}."
        )
    # Without a name that says so, it is a guess that a column is the whole of which export is part.
    doubted = ("", own) if report else (metered,) * (kinds == {""})
    taken = set(found)
    return found, [i for i, flow in flows.items() if flow.kind in doubted and i not in taken]


def without_parts(flows: Mapping[Item, Flow]) -> dict[Item, Flow]:
    """Registers count only where their total is not given too."""
    totals = {f[:2] for f in flows.values() if not f.register and (f.kind or not f.site)}
    counts = Counter(flow[:2] for flow in flows.values() if flow.register)
    parts = {meter for meter in totals if counts[meter] > 1}
    return {item: f for item, f in flows.items() if not (f.register and f[:2] in parts)}


def _in_report(
    flows: Mapping[Item, Flow], names: Mapping[Item, str], own: str, metered: str
) -> list[Item]:
    """The site's one meter of that flow. `PV yield` comes before `Inverter yield`."""
    order = [own, "home", metered] if own == "load" else [own]
    bare = [item for item, flow in flows.items() if flow.bare and flow.kind in order]
    if not bare:
        return []
    sunny = _SOLAR if own == "output" else frozenset()
    best = min(bare, key=lambda item: (order.index(flows[item].kind), flows[item].site != sunny))
    meter = meters([names[item] for item in bare])
    found = [item for item in bare if meter[names[item]] == meter[names[best]]]
    return found + [i for i, flow in flows.items() if flow.kind == own and flow.site & _OTHER_PLANT]


def _by_site(flows: Mapping[Item, Flow], own: str, metered: str) -> list[Item]:
    """Each site's own flow, or else what its grid meter saw. A load may be called `solar`."""
    kinds = {flow.kind for flow in flows.values()}
    first = {own, "", "home"}
    if own == "load" and not kinds & {"load", "import"}:
        first.add("output")
    found = {item for item, flow in flows.items() if flow.kind in first}
    for later in ((metered,), _ASIDE):
        whole = [flows[item] for item in found if flows[item].kind or later != ("import",)]
        sites = {flow.site - plant for flow in whole for plant in (_SOLAR, _SOLAR | _OTHER_PLANT)}
        for item, flow in flows.items():
            covered = flow.site - _SOLAR in sites or (not flow.site and (sites or later is _ASIDE))
            if flow.kind in later and not covered:
                found.add(item)
    return [item for item in flows if item in found]


def _check_direction(
    flows: Mapping[Item, Flow], names: Mapping[Item, str], place: str, options: Options
) -> None:
    """No name says that it is of this role, so the user's word counts, if it can mean one only."""
    shown, what = [names[item] for item in flows], "load" if options.role == "load" else "output"
    if len(set(meters(shown).values())) > len({flow.site for flow in flows.values()}):
        cause = f"{place}: no name says which of {choices(shown)} is the {what}."
        raise options.ask(cause, "column", *shown[:2])
    if {flow.kind for flow in flows.values()} & {"load", "import", "export", "own use"}:
        options.note(
            f"Warning: {place}: {choices(shown)} is taken as {what}, though it is named as another "
            "flow. Check that this is the right file."
        )
