"""What a name says of the energy that it measures: which flow, at which site, in which register.

A site's report gives one energy several times over: as produced, and again as exported, stored or
used on site. Only one flow may count as its output, and one as its load.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from dermarket.data.reading.names import choices, plain
from dermarket.data.reading.options import Options
from dermarket.data.reading.units import without_unit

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
    r"|vend(ue|ida|uta)|solgt|salg|売電量|oddan\w+|inmatning|betaplalas"
    r"|dodavka|2 8(?= \d\b)",
    "import": r"import(s|ed|ee|a[dt][ao]|ation|acion|acao|iert)?|from (the )?grid|grid in|\w*bezug"
    r"|bezogen\w*|off ?take|afname|afgenomen|levering|prel(ev|iev)\w+|soutir\w+|purchased?|bought"
    r"|(grid|external energy) (supply|consumption)|comprada|achetee|acquistata|k[oø]e?bt|pobran\w+"
    r"|køb|買電量|grid to (home|house|load)|uttag|vetelezes|odber|1 8(?= \d\b)",
    "load": r"loads?|consum(ption|ed|[oi]s?|ida|ata)|consomm(ation|ee)|demand|usage"
    r"|\w*verbr(auch|uik)t?|(el)?forbru[gk](ning)?|kulutus|zuzy(cie|ta)|spotreba|fogyasztas"
    r"|消費量|(?:^|(?<=energy ))used(?= energy|$)",
    "output": r"produ[ck](ed|tion|tie|cion|ao|cao|sjon|cja|ida)|produ(ite|zione|ziert|zida)"
    r"|prodotta|genera(tion|ted|cion|da)|geracao|yield|output|\w*erzeug(ung|te?)|\w*ertrag"
    r"|opwek\w*|opgewekt|opbrengst|tuotanto|vyroba|termeles|wytworzona|発電量"
    r"|(sol|solar|strom|el)produktion|zonnestroom",
    "home": "home|house(hold)?|haus(halt)?|maison|casa|huis",
    "grid": "grid|netz|net|reseau|rete|delivered|received|lieferung|^meter$",
}
_PATTERNS = {kind: re.compile(rf"\b(?:{words})\b") for kind, words in _FLOWS.items()}
_SUN = re.compile(r"\b(pv|fv|solar|solaire|(ph|f)otovolta\w+)\b")
_FILLER = re.compile(
    r"\b(energ(y|ie|ia|i)|power|leistung|puissance|poten[cz]i?a|vermogen|electricity|strom|value"
    r"|volume|acti(ve|ef|va)|ac|total[e]?|totaal|gesamt|system|site|meter|inverter|mean|average"
    r"|mittelwerte?|[kmg]?wh?|to|from|the|into|in|ins|vom|von|aus|an|naar|van|het|vers|du|depuis|le"
    r"|(a |de )?la( red)?|red$|rede|de|dalla|sur|au|til|fra|tarif+|tarief|rate|register|1 0)\b"
)
_REGISTER = re.compile(
    r"\b((day(?! ahead)(time)?|night(time)?|(super )?((on|off|mid) ?)?peak|shoulder)( rate)?"
    r"|(dag|nacht|tag|hoch|nieder|dal)(tarie?f|strom)?|natt?|jour|nuit|[hn]t|piek"
    r"|(heures )?(pleines|creuses)|(tarif+|tarief|rate) ?\d|(high|low|normal) (tariff|rate))\b"
)
# These are registers only at the end of a bare flow. Elsewhere, T1 is a turbine and Valle a site.
_LEVELS = "high|low|normaa?l|hoog|laag|punta|llano|valle|h[pc]"
_CODE = re.compile(rf"(?<= )([a-z][1-9a-z]|{_LEVELS})$")
_NUMBERED = {"load": f"t.|{_LEVELS}", "auxiliary": ".*"}
_NUMBERED |= {"import": rf"[tfe]\d|{_LEVELS}", "export": rf"[tfb]\d|{_LEVELS}"}
_PRICED = re.compile(r"pri[cs]|preis|/ ?[km]wh")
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
    rest = text[: obis.start()] + text[obis.end() :] if obis else text
    for words in _PATTERNS.values():
        rest = words.sub("", rest)
    named = _REGISTER.search(rest)
    if named and _FILLER.sub("", rest[named.end() :]).strip():
        named = None  # it starts a name, as in `Day Farm`
    register = named[0] if named else obis[1].strip("0") if obis else ""
    rest = _REGISTER.sub("", rest) if named else rest
    site = frozenset(_FILLER.sub("", _SUN.sub("solar", rest)).split())
    code = _CODE.search(text)
    numbered = _NUMBERED.get(kind, "") + r"|[fp]\d" * text.startswith("consumo ")
    if code and site == {code[0]} and re.fullmatch(numbered, code[0]):
        return Flow(kind, frozenset(), code[0])
    if kind in ("", "home", "grid") and site & (_SOLAR | _OTHER_PLANT):
        kind = "output"
    return Flow("" if kind == "home" and site else kind, site, register)


def meter_name(name: str) -> str:
    """A name without its register."""
    if not (flow := flow_of(name)).register:
        return name
    dropped = {*flow.register.split(), ""}
    parts = re.split(r"[\s_-]+", re.sub(r"(1-0:)?[12]\.8\.\d", flow.kind, name))
    return " ".join(part for part in parts if plain(part).strip("()[],") not in dropped)


def meters(names: Sequence[str]) -> dict[str, str]:
    """The meter of each name: one for two or more registers, and otherwise the name itself."""
    registers: dict[tuple[str, frozenset[str]], dict[str, str]] = {}
    for name in names:
        if (flow := flow_of(name)).register and not _PRICED.search(plain(name)):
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


def shows_flows(flows: Collection[Flow]) -> bool:
    """Whether these labels name directions, and not only sites or technologies."""
    bare = {flow.kind if flow.bare else "" for flow in flows}
    directed = bare - {"", "output", "home", *_ASIDE} or ("grid" in bare and "" not in bare)
    kinds = {(f.site - _SOLAR, f.kind) for f in flows if f.kind not in ("", "home", *_ASIDE)}
    return bool(directed) or len(kinds) > len(dict(kinds)) or _is_report(flows)


def of_role(
    flows: Mapping[str, Flow], place: str, options: Options, column: str = ""
) -> tuple[list[str], list[str]]:
    """(the names of output, or of load; doubtful others). They head columns, or fill `column`."""
    own, metered = ("load", "import") if options.role == "load" else ("output", "export")
    flows = without_parts(flows)
    report = _is_report(flows.values())
    found = _in_report(flows, own, metered) if report else _by_site(flows, own, metered)
    kinds = {flows[name].kind for name in found}
    if not found:
        # No name says that it is of this role, so the user's word counts, if it can mean one only.
        found = [name for name, flow in flows.items() if flow.kind != "auxiliary"] or list(flows)
        if len(set(meters(found).values())) > len({flows[name].site for name in found}):
            cause = f"{place}: no name says which of {choices(found)} is the {own}."
            examples = ({column: name} if column else name for name in found[:2])
            raise options.ask(cause, "where" if column else "column", *examples)
        if {flows[name].kind for name in found} & {"load", "import", "export", "own use"}:
            options.note(
                f"Warning: {place}: {choices(found)} is taken as {own}, though it is named as "
                "another flow. Check that this is the right file."
            )
    elif kinds == {metered} and (report or any(f.kind == "own use" for f in flows.values())):
        options.note(
            f"Warning: {place}: {choices(found)} is taken as the {own}, but leaves out what the "
            f"site used of its own output. Give a report that has the whole {own}."
        )
    # Without a name that says so, it is a guess that a column is the whole of which export is part.
    doubted = ("", own) if report else (metered,) * (kinds == {""})
    return found, [n for n, flow in flows.items() if flow.kind in doubted and n not in found]


def without_parts(flows: Mapping[str, Flow]) -> dict[str, Flow]:
    """Registers count only where their total is not given too."""
    totals = {f[:2] for f in flows.values() if not f.register and (f.kind or not f.site)}
    counts = Counter(flow[:2] for flow in flows.values() if flow.register)
    parts = {meter for meter in totals if counts[meter] > 1}
    return {name: f for name, f in flows.items() if not (f.register and f[:2] in parts)}


def _in_report(flows: Mapping[str, Flow], own: str, metered: str) -> list[str]:
    """The site's one meter of that flow. `PV yield` comes before `Inverter yield`."""
    order = [own, "home", metered] if own == "load" else [own]
    meter = meters([name for name, flow in flows.items() if flow.bare and flow.kind in order])
    if not meter:
        return []
    sunny = _SOLAR if own == "output" else frozenset()
    best = min(meter, key=lambda name: (order.index(flows[name].kind), flows[name].site != sunny))
    found = [name for name in meter if meter[name] == meter[best]]
    return found + [n for n, flow in flows.items() if flow.kind == own and flow.site & _OTHER_PLANT]


def _by_site(flows: Mapping[str, Flow], own: str, metered: str) -> list[str]:
    """Each site's own flow, or else what its grid meter saw. A load may be called `solar`."""
    first = {own, "", "home"}
    if own == "load" and not any(flow.kind in ("load", "import") for flow in flows.values()):
        first |= {"output"} if shows_flows(flows.values()) else {"output", "export"}
    found = {name for name, flow in flows.items() if flow.kind in first}
    # Beside other sites, `Storage` or `Net` is a site too. Beside other flows, it is one of those.
    bare = {name for name, flow in flows.items() if flow.bare and flow.kind != "home"}
    if len(bare) == 1 < len(flows):
        found |= {name for name in bare if flows[name].kind in _ASIDE}
    for later in ((metered,), _ASIDE):
        whole = [flows[name] for name in found if flows[name].kind or later == ("export",)]
        sites = {flow.site - plant for flow in whole for plant in (_SOLAR, _SOLAR | _OTHER_PLANT)}
        for name, flow in flows.items():
            covered = flow.site - _SOLAR in sites or (not flow.site and (sites or later is _ASIDE))
            if flow.kind in later and not covered:
                found.add(name)
    return [name for name in flows if name in found]
