"""Which columns are members' output or load, and what those members are called."""

import re

from dermarket.data.reading.cells import CellTable, Column
from dermarket.data.reading.layouts import Layout, matching
from dermarket.data.reading.names import choices, key, words
from dermarket.data.reading.numerals import holds_numbers, is_missing, numeric_columns
from dermarket.data.reading.options import Options
from dermarket.data.reading.units import Unit, unit_in, without_unit
from dermarket.data.reading.values.flows import flow_of, of_role, shows_flows

_LOAD_WORDS = "load|consumption|demand|usage|import|bezug|verbrauch|forbrug"
_OUTPUT_WORDS = "pv|solar|wind|generation|output|production|export|erzeugung|einspeisung"
_OTHER_WORDS = (
    "total|summe|gesamt|status|quality|flag|temp|temperature|irradiance|speed|capacity|size|rating"
    r"|price|(dis)?charg(e|ing)|soc|availab\w+|curtail(ed|ment)|setpoint"
)
_NOT_OUTPUT = re.compile(
    r"^(|unnamed.*|index|#|n[or]\.?|row|id|version.*|sum|da|rt|penalty|lmp|spp)$"
    r"|^(unix|epoch|(unix|epoch) ?(time(stamp)?|m?s|seconds)|time ?stamp|ts)$"
    r"|^(lat(itude)?|lo?ng|lon(gitude)?|elevation|voltage|current|frequency|humidity|pressure)$"
    rf"|\b({_OTHER_WORDS})\b"
)
# Such a word may be part of a site's name: Price Farm, Euro Park, Charge Hill, Mount Price.
_LANDMARKS = (
    "hills?|ridge|creek|river|valley|fen|moor|marsh|mill|lane|road|street|ranch|mesa|canyon|lake"
    "|mountain|point|bay|beach|island|county|city|town|court|hall|estate|school|meadows?|fields?"
)
_SITES = "farms?|park|plant|project|roof|barn|house|cent(?:re|er)|energy|energies"
_NAME_LIKE = "price|preis|euro?|speed|flag|quality|battery"
_IN_SITE_NAME = re.compile(
    rf"""(?<![a-z])(?:
        (?:{_NAME_LIKE})(?=(?:[ _-](?!per|[km]wh)[a-z]+)?[ _-]?(?:{_SITES}|{_LANDMARKS})(?![a-z]))
      | (?:{_OTHER_WORDS}|{_LOAD_WORDS})(?=[ _-]?(?:{_LANDMARKS}|energies)(?![a-z]))
      | (?:price|euro)(?=[ _-](?!per)[a-z]{{3}}[\w ]*[(\[][kmg]?wh?[)\]])
      | euro(?=[ _-](?!per|pro|cent|price|[km]wh)[a-z]{{3}})
      | (?:mount|mt|fort|lake|port|cape|glen)[ _.-]+(?:{_NAME_LIKE})(?![a-z])
    )""",
    re.I | re.X,
)


def member_name(name: str, layout: Layout) -> str:
    """What the layout calls this column or location, if it is solar or wind."""
    return next(
        (short for form, short in layout.members.items() if re.fullmatch(form, key(name))), ""
    )


def series_name(
    column: Column, location: str, several: bool, layout: Layout, options: Options
) -> str:
    """The name of the series in one of `several` columns, at one location."""
    if (options.in_folder and not location) or not options.of_members:
        return column.name
    declared = member_name(column.name, layout)
    kind = declared or without_unit(column.name)
    if not location or (declared and not layout.located_members):
        return kind or column.name
    if not (several or declared):
        return member_name(location, layout) or location
    return f"{kind}_{location}"


def member_unit(name: str) -> Unit | None:
    """The unit in a column's name, where part of it may be the name of a site."""
    return unit_in(_IN_SITE_NAME.sub("", name[:300]))


def member_columns(
    table: CellTable, spare: list[Column], layout: Layout, options: Options
) -> list[Column]:
    """The columns to take when the user names none. Any other column of numbers is reported."""
    named = [column for column in spare if column.name]
    found = [column for column in spare if member_name(column.name, layout)]
    found = found or matching(layout.roles.get(options.role, ""), spare)
    if options.in_folder and not found:
        return [c for c in named if holds_numbers(c) or all(map(is_missing, c.sample))]
    declared = bool(found)
    unsure: list[Column] = []
    if not declared:
        found, unsure = _by_names(numeric_columns(spare), table.place, options)
    taken = set(found)
    if left := [c for c in named if c not in taken and (holds_numbers(c) or not declared)]:
        unsure += [c for c in left if not declared and holds_numbers(c) and _may_be_a_site(c)]
        metered = (c for c in left if (u := member_unit(c.name)) and u.kind in ("power", "energy"))
        example = [*unsure, *metered, *left][0].name
        options.note(
            f"{'Warning: ' * bool(unsure)}{table.place}: not taken as members: "
            f"{choices(c.name for c in left)}. To choose columns, give "
            f"{options.spell('column', example)}."
        )
    return found


def _by_names(
    numeric: list[Column], place: str, options: Options
) -> tuple[list[Column], list[Column]]:
    """(the members' columns, others that are left out though they might be members)."""
    kinds = {c: (unit.kind if (unit := member_unit(c.name)) else "") for c in numeric}
    found = [column for column in numeric if kinds[column] in ("", "power", "energy")]
    found = [column for column in found if not _is_no_output(column)] or found
    forecasts = {c for c in found if re.search("forecast|prognos", key(c.name))}
    found = [c for c in found if (c in forecasts) == (options.role == "forecast")] or found
    flows = {column: flow_of(_site_masked(column)) for column in found}
    wanted = ("load", "import") if options.role == "load" else ("output", "export")
    if any(kinds[column] and flow.kind in wanted for column, flow in flows.items()):
        flows = {column: flow for column, flow in flows.items() if kinds[column] or flow.kind}
    taken, unsure = map(set, of_role({c.name: flow for c, flow in flows.items()}, place, options))
    if not shows_flows(flows.values()):  # a battery on its own is a member with no output
        idle = (c for c, flow in flows.items() if flow.kind == "battery" and _is_all_zero(c))
        taken |= {column.name for column in idle}
    found = [column for column in flows if column.name in taken]
    found = [c for c in found if not _NOT_OUTPUT.search(words(_site_masked(c)))] or found
    return [c for c in found if kinds[c]] or found, [c for c in flows if c.name in unsure]


def _is_all_zero(column: Column) -> bool:
    return not any(re.search("[1-9]", block) for block in column.texts())


def _is_no_output(column: Column) -> bool:
    """`Total consumption` may be all that a report says of its load, so totals go later."""
    text = words(_site_masked(column))
    if flow_of(_site_masked(column)).kind:
        text = re.sub(r"\b(total|summe|gesamt)\b", "", text)
    return bool(_NOT_OUTPUT.search(text))


def _site_masked(column: Column) -> str:
    return _IN_SITE_NAME.sub("named", column.name[:300])


def site_of(name: str) -> str:
    """A name without its words on energy: `House 2 load` and `House 2 solar` give the same."""
    parts = re.findall(r"[^\W_]+", words(without_unit(name[:300])))
    flows = ("output", "load", "export", "import")
    return "".join(part for part in parts if part != "value" and flow_of(part).kind not in flows)


def _may_be_a_site(column: Column) -> bool:
    """Whether a column that was left out has no other unit, and no name that rules it out."""
    unit, text = member_unit(column.name), words(without_unit(column.name))
    if (unit and unit.kind not in ("power", "energy")) or flow_of(_site_masked(column)).bare:
        return False
    telling = f"{_OTHER_WORDS}|{_LOAD_WORDS}"
    leads_a_name = re.match(rf"({telling}) (?!({telling}|{_OUTPUT_WORDS})$)[a-z]{{3}}", text)
    return bool(leads_a_name) or not (unit or _NOT_OUTPUT.search(text) or flow_of(column.name).kind)
