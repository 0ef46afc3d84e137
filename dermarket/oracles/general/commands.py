"""Run CBC and GLPK, which are commands.

linopy's own runners keep 6 to 8 digits of a solution, which is too few for a bound, and lose the
reason why the command ended.
"""

import math
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dermarket.oracles.general.program import Ending

# CBC prints one of these and goes on without the option.
_CBC_COMPLAINT = re.compile(r".*(match(es)? for|is illegal|valid range|Possible options).*")


def try_cbc_option(name: str, value: Any) -> None:
    """Raise if CBC would ignore the option."""
    if complaint := _CBC_COMPLAINT.search(_run("cbc", *_words("-", {name: value}), "-quit")):
        raise ValueError(complaint[0].strip("<;"))


def try_glpk_option(name: str, value: Any) -> None:
    """Raise if GLPK would refuse the option. It reads its arguments in order."""
    _run("glpsol", *_words("--", {name: value}), "--version")


def run_cbc(model: Path, options: Mapping[str, Any]) -> Ending:
    """Solve an LP file. The values are in the order in which it first names its variables."""
    text, doubles = model.with_suffix(".txt"), model.with_suffix(".bin")
    outputs = "-solution", text, "-saveSolution", doubles
    log = _run("cbc", "-import", model, *_words("-", options), "-solve", *outputs)
    verdict = text.read_text().partition(" - objective value")[0]
    words = _last(r"Result - (.*)", log) or verdict
    limit = float(_last(r"seconds was changed from \S+ to (\S+)", log) or math.inf)
    took = float(_last(r"Total time.*\s(\S+)$", log) or 0)
    if "infeasible" in verdict.lower() and took + 0.01 >= limit:
        return Ending("time limit")  # preprocessing that is cut short calls the model infeasible
    if not verdict.startswith(("Optimal", "Stopped")) or "no integer solution" in verdict:
        return Ending(words)
    # The file holds both counts, the objective, and then values and duals of rows and of columns.
    rows, columns = np.fromfile(doubles, np.intc, 2)
    numbers = np.fromfile(doubles, float, offset=8)
    printed = float(_last(r"Upper bound: +(\S+)", log) or math.inf) + 5e-4  # it has 3 decimals
    bound = numbers[0] if verdict == "Optimal" else printed
    return Ending(words, numbers[1 + 2 * rows :][:columns], bound)


def run_glpk(model: Path, options: Mapping[str, Any]) -> Ending:
    """As `run_cbc`."""
    text = model.with_suffix(".txt")
    log = _run("glpsol", "--lp", model, *_words("--", options), "--write", text)
    words = _last(r"^[A-Z][A-Z ;]+$", log).lower()
    lines = [line.split() for line in text.read_text().splitlines()]
    _, kind, _, _, *state, objective = next(line for line in lines if line[0] == "s")
    if state[0] not in "of":  # neither optimal nor feasible
        return Ending(words)
    values = np.array([line[3 if kind == "bas" else 2] for line in lines if line[0] == "j"], float)
    if state in (["o"], ["f", "f"]):
        return Ending(words, values, float(objective))
    printed = float(_last(r"<= +(-?\d\S+)", log) or math.inf)
    return Ending(words, values, printed + 5e-10 * abs(printed))  # it has 10 digits


def _words(dashes: str, options: Mapping[str, Any]) -> list[str]:
    """Options as arguments. One whose value is True or empty is a switch."""
    words = []
    for name, value in options.items():
        words += [dashes + name] if value is True or value == "" else [dashes + name, str(value)]
    return words


def _run(*arguments: str | Path) -> str:
    ended = subprocess.run(
        arguments, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
    )
    log = ended.stdout + ended.stderr
    if ended.returncode:
        raise RuntimeError(_last(r".+", log) or f"it exited with code {ended.returncode}")
    return log


def _last(pattern: str, log: str) -> str:
    return ["", *re.findall(pattern, log, re.MULTILINE)][-1]
