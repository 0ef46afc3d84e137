"""The errors that dermarket raises, and the checks that every layer shares."""

import difflib
import numbers
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """An argument or file is wrong. The message names the place, the cause and the fix."""


class SolverError(RuntimeError):
    """A solve ended without a feasible plan, or whatever was to run it failed."""


class PolicyError(InputError):
    """A policy raised or gave an unusable action. `scorecard` holds what had finished, if any."""

    scorecard: Any = None


def check_choice(argument: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise raise, suggesting the nearest."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(value)[:100].casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(known[:20]) + (f" and {len(known) - 20} more" if len(known) > 20 else "")
    raise InputError(f"{argument}: {value!r:.100} is not known.{hint} Choose from: {listed}.")


def check_count(argument: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{argument} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the package {module!r}, which did not import ({error}). "
            f'In the dermarket checkout, run: pip install ".[{extra}]"'
        ) from error
