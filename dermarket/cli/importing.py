"""`dermarket import`: a market folder from price downloads and meter readings."""

import glob
import inspect
import os
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar

import typer
from typer.core import TyperGroup

from dermarket.cli.streams import emit, note
from dermarket.data.importing.from_files import ROLES, import_market, option_names
from dermarket.data.markets.history import Market
from dermarket.data.reading.options import MEMBER_ROLES, NUMBERS, OPTIONS, SWITCHES
from dermarket.errors import InputError
from dermarket.scoring.report.wording import printable

Out = Annotated[str, typer.Option(metavar="FOLDER", help="The market folder to write.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the folder's market files.")]
Step = Annotated[
    int | None,
    typer.Option(metavar="MINUTES", help="By default the inputs' longest step, and at least 15."),
]

_MEMBER_LISTS = [f"{r}_{n}" for r in MEMBER_ROLES for n in ("column", "location")]
_LISTS = [*_MEMBER_LISTS, "date_column", *(f"{role}_date_column" for role in ROLES)]
_SHOWN_ROLES = ("da", "rt", "generation")
_EPILOG = (
    "Each option from --column on also takes a role in front, to apply to that input alone: "
    "--da-location, --rt-sheet, --load-unit, --forecast-timezone, --generation-hour-ending. "
    "Without one, --column, --location and --where apply to the prices. An option settles only "
    "what a file leaves open."
)


def repeat_flags(arguments: Sequence[str], flags: Sequence[str]) -> list[str]:
    """Turn `--da A B`, as a shell's glob gives it, into `--da A --da B` for the parser."""
    spread: list[str] = []
    flag = None
    for argument in arguments:
        if argument.startswith("--") or argument == "-h":
            flag = argument.partition("=")[0] if argument.partition("=")[0] in flags else None
        elif flag and spread[-1] != flag:
            spread.append(flag)
        spread.append(argument)
    return spread


class _ManyValues(TyperGroup):
    flags: ClassVar = [f"--{name.replace('_', '-')}" for name in (*ROLES, *_LISTS)]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, repeat_flags(args, self.flags))

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        raise InputError(f"{args[0]!r} follows no option. Put it after --da, --rt or --generation.")


def _files(what: str) -> Any:
    return typer.Option(metavar="FILE...", help=what, show_default=False)


def _import(
    da: Annotated[list[str], _files("Day-ahead prices.")],
    rt: Annotated[list[str], _files("Real-time or imbalance prices.")],
    out: Out,
    generation: Annotated[list[str] | None, _files("Members' metered output.")] = None,
    load: Annotated[list[str] | None, _files("Members' metered consumption.")] = None,
    forecast: Annotated[list[str] | None, _files("Day-ahead forecasts of members' output.")] = None,
    penalty: Annotated[list[str] | None, _files("Shortfall prices known a day ahead.")] = None,
    da_forecast: Annotated[list[str] | None, _files("Forecasts of day-ahead prices.")] = None,
    overwrite: Overwrite = False,
    step: Step = None,
    zero_nights: Annotated[
        bool, typer.Option("--zero-nights", help="Take solar nights without readings as 0.")
    ] = False,
    **options: Any,
) -> None:
    """Make a market folder and an editable portfolio.toml from your own files."""
    given = {name: value for name, value in options.items() if value not in (None, [], ())}
    given |= {name: _conditions(value) for name, value in given.items() if name.endswith("where")}
    files = {"da": da, "rt": rt, "penalty": penalty, "da_forecast": da_forecast}
    files |= {"generation": generation, "forecast": forecast, "load": load}
    given |= {role: _expanded(paths) for role, paths in files.items() if paths}
    market = import_market(
        out=out, overwrite=overwrite, step=step, zero_nights=zero_nights, **given
    )
    report(market, out)


def report(market: Market, out: str) -> None:
    """Print what was understood, with warnings on standard error."""
    for line in market.notes:
        if not line.startswith("Warning: "):
            emit(printable(line))
    for line in market.notes:
        if line.startswith("Warning: "):
            note(line)
    folder = printable(f'"{out}"' if " " in out else out)
    emit(f"Wrote {folder}. Add batteries in its portfolio.toml, then run:")
    emit(f"  dermarket compare --data {folder}")


def _expanded(paths: Sequence[str]) -> list[str]:
    """Windows shells leave `*.csv` to the program."""
    found = ([] if os.path.exists(path) else sorted(glob.glob(path)) for path in paths)
    return [file for path, files in zip(paths, found, strict=True) for file in files or [path]]


def _conditions(pairs: Sequence[str]) -> dict[str, str]:
    for pair in (pair for pair in pairs if "=" not in pair):
        raise InputError(f"--where is {pair!r}. Give COLUMN=VALUE.")
    return dict(pair.split("=", 1) for pair in pairs)


def _reading_options() -> Iterator[inspect.Parameter]:
    """Every option of the reader, for all inputs and for each role, from its one declaration."""
    for role in ("", *ROLES):
        prefix = f"{role.replace('_', '-')}-" if role else ""
        for name in option_names(role):
            argument = prefix.replace("-", "_") + name
            kind: Any = list[str] if name == "where" or argument in _LISTS else str
            kind = int if name in NUMBERS else kind
            flag = f"--{argument.replace('_', '-')}"
            metavar: str | None = {"where": "COLUMN=VALUE"}.get(name, name.split("_")[-1].upper())
            if name in SWITCHES:
                kind, metavar = bool, None
                flag = "/".join(f"--{prefix}{switch}" for switch in SWITCHES[name])
            text = OPTIONS[name] + (f", for --{prefix[:-1]}" if role else "")
            shown = not role or (role in _SHOWN_ROLES and name in ("column", "location"))
            if argument == "timezone":
                text = "the market's zone, and " + text.replace("the zone", "that")
            option = typer.Option(
                flag, metavar=metavar, help=f"{text[0].upper()}{text[1:]}.", hidden=not shown
            )
            yield inspect.Parameter(
                argument,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind | None, option],
            )


_own = list(inspect.signature(_import).parameters.values())[:-1]
_import.__signature__ = inspect.Signature([*_own, *_reading_options()])  # type: ignore[attr-defined]

# A group with no commands, because only that way can it bring its own parser.
import_command = typer.Typer(
    cls=_ManyValues,
    callback=_import,
    invoke_without_command=True,
    subcommand_metavar="",
    epilog=_EPILOG,
    rich_markup_mode=None,
)
