"""`dermarket solve`."""

import json
import math
import runpy
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from dermarket.cli.options import Json
from dermarket.cli.streams import emit, note, output_diverted
from dermarket.errors import InputError, check_choice
from dermarket.formats.documents import check_suffix
from dermarket.market.saving import read_problem
from dermarket.oracles.solution import Solution
from dermarket.oracles.solving import solve

FORESIGHT = (
    "Dispatch sees its whole scenario, so the optimum is an upper bound for any real policy on "
    "these scenarios."
)
AS_PRINTED = "Dispatch sees its whole scenario. A printed model with a defect bounds no policy."


def solve_command(
    problem: Annotated[
        Path, typer.Argument(help="A saved problem, or a JSON object of Problem's arguments.")
    ],
    formulation: Annotated[str, typer.Option(help="One of those that `dermarket list` shows.")],
    reading: Annotated[str, typer.Option(help="repaired or printed.")] = "repaired",
    method: Annotated[str, typer.Option(help="auto, quick or big-m.")] = "auto",
    gap: Annotated[float, typer.Option(help="Relative gap to prove; 0 means exact.")] = 1e-3,
    time_limit: Annotated[float | None, typer.Option(help="Seconds.")] = None,
    out: Annotated[Path | None, typer.Option(help="Save the solution, as .nc or .json.")] = None,
    as_json: Json = False,
    risk_weight: Annotated[float, typer.Option(help="The weight on CVaR, from 0 to 1.")] = 0.0,
    risk_level: Annotated[float, typer.Option(help="0.95 makes CVaR the worst 5%.")] = 0.95,
    extend: Annotated[
        str | None,
        typer.Option(metavar="FILE.py:FUNCTION", help="A function that adds rows to the model."),
    ] = None,
    solver: Annotated[str, typer.Option(help="Any solver that linopy knows.")] = "highs",
    solver_option: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="One of the solver's own options. May be repeated."
        ),
    ] = None,
) -> None:
    """Solve one problem under a named formulation. Ctrl-C gives the best plan so far."""
    day = read_problem(problem)
    if out is not None:
        check_suffix(out)
        if out.exists() and out.samefile(problem):
            raise InputError(f"--out: {out} is the problem's own file. Give another name.")
    options: dict[str, Any] = {
        "risk_weight": risk_weight,
        "risk_level": risk_level,
        "extend": None if extend is None else _extension(extend),
        "solver": solver,
        "solver_options": dict(map(_option, solver_option or [])),
    }
    try:
        with output_diverted():  # a solver's own log is no result
            solution = solve(day, formulation, reading, method, gap, time_limit, **options)
    except KeyboardInterrupt as interrupt:
        if (best := getattr(interrupt, "solution", None)) is not None:
            _deliver(best, out, as_json)
        raise
    _deliver(solution, out, as_json)


def _deliver(solution: Solution, out: Path | None, as_json: bool) -> None:
    emit(json.dumps(_summary(solution), allow_nan=False) if as_json else _text(solution))
    if out is not None:
        solution.save(out)
        note(f"Saved {out}.")


def _option(given: str) -> tuple[str, Any]:
    name, equals, value = given.partition("=")
    if not name or not equals:
        raise InputError(f"--solver-option is {given!r}. Give NAME=VALUE, such as threads=4.")
    try:
        return name, json.loads(value.lower())
    except ValueError:
        return name, value


def _extension(source: str) -> Callable[[Any], Any]:
    """The function that `source` names. Whatever goes wrong in it is reported in one line."""
    file, _, name = source.rpartition(":")
    if not file.endswith(".py") or not Path(file).is_file():
        raise InputError(f"--extend {source}: there is no such file. Give FILE.py:FUNCTION.")

    def run(action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with output_diverted():
                return action(*arguments)
        except InputError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"--extend {source} raised {cause}. Mend that file.") from error

    names = {n: value for n, value in run(runpy.run_path, file).items() if callable(value)}
    return partial(run, names[check_choice(f"--extend {file}", name, names)])


def _summary(solution: Solution) -> dict[str, Any]:
    """The result for JSON, in which a bound that is not yet finite is null."""
    words = {n: getattr(solution, n) for n in ("formulation", "reading", "method", "status")}
    figures = {name: float(getattr(solution, name)) for name in ("objective", "bound", "gap")}
    finite = {name: value if math.isfinite(value) else None for name, value in figures.items()}
    entries = None if solution.ledger is None else solution.ledger.entries
    settings = ("risk_weight", "risk_level", "extended", "solver", "failure")
    return words | finite | {"ledger": entries} | {n: getattr(solution, n) for n in settings}


def _text(solution: Solution) -> str:
    entries = {} if solution.ledger is None else solution.ledger.entries
    money = {"objective": solution.objective}
    if solution.risk_weight:
        money["mean profit"] = sum(entries.values())
    money |= {f"  {name.replace('_', ' ')}": value for name, value in entries.items() if value}
    money["bound"] = solution.bound
    lines = [f"{solution.formulation} ({solution.reading}, {solution.method}): {solution.status}"]
    lines += [f"{name:<14}{value:>16,.2f}" for name, value in money.items()]
    meaning = AS_PRINTED if solution.reading == "printed" else FORESIGHT
    return "\n".join([*lines, f"{'gap':<14}{solution.gap:>16.1e}", *solution.remarks(), meaning])
