"""Run a user's extension, refusing whatever linopy would drop or realign without an error.

linopy's strict convention would delete every row that has an absent term, and refuse sound sums of
selections. So the user's own convention stands, and its warnings become errors.
"""

import difflib
import itertools
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.alignment import broadcast_to_coords
from linopy.config import LinopySemanticsWarning

from dermarket.errors import InputError, SolverError
from dermarket.oracles.general.algebra import AXIS

TERM = "_term"
NO_VARIABLE = -1

_SAME_LABELS = (
    "Give both the same labels: mend a misspelt one, choose or sort with .sel, "
    "or pair by position with .assign_coords."
)
_NO_NAN = "Give a number, with .fillna if need be, or leave rows out with mask= in add_constraints."
# The cause and the fix for each of linopy's warnings, by the first pattern that it matches. None
# lets the operation stand. A NaN limit is judged with its row's mask, and an array's labels whole.
_WARNINGS: dict[str, str | None] = {
    r"absent slots|^Auxiliary coordinate|^NaN in the constraint RHS|MultiIndex": None,
    r"^Coordinate (order )?mismatch in (constraint RHS|this operator's constant operand)": None,
    r"(?s)Dim: +(\S+): left=([^\n]*), right=([^\n]*)": (
        rf"the labels of \1 are \2 on one side and \3 on the other. {_SAME_LABELS}"
    ),
    r"^NaN in the": "a coefficient or a constant is NaN. Give a number, with .fillna if need be.",
    r"^An unlabeled array of shape (\(.*?\))": (
        r"an array of shape \1 does not say which dimensions it lies over. "
        "Give an xarray.DataArray with dims."
    ),
    r"^.*?\.(?= |$)": r"\g<0> State what is meant in full.",
}
_LIBRARIES = ("linopy", "xarray", "warnings", "_py_warnings", "contextlib", __name__)


class ImpossibleRowError(InputError, SolverError):
    """A row with no variable cannot hold: a mistake, and also an infeasible model."""


def run_guarded(hook: Callable[[linopy.Model], Any], model: linopy.Model) -> Any:
    """Return `hook(model)`. It changes linopy's classes meanwhile, so run one at a time."""
    names = set(model.constraints)
    try:
        with (
            _warnings_refused(),
            _wrapped(linopy.Model, "add_constraints", _add_constraints),
            _wrapped(linopy.Variable, "update", _update),
            _wrapped(linopy.Constraint, "__bool__", _truth),
            _wrapped(linopy.constraints.AnonymousScalarConstraint, "__bool__", _truth),
            _wrapped(linopy.alignment, "_broadcast_to_coords", _broadcast),
        ):
            returned = hook(model)
    except ValueError as error:
        frames = list(traceback.walk_tb(error.__traceback__))[::-1]
        if isinstance(error, InputError) or not _in_library(frames[0][0]):
            raise
        raise InputError(f"{_place(frames)}: {' '.join(str(error).split())}") from error
    # Rows can be changed after they are added.
    for name in sorted(set(model.constraints) - names):
        _check_numbers(model.constraints[name], "extend")
    for name, variable in model.variables.items():
        unknown = (variable.lower.isnull() | variable.upper.isnull()) & variable.mask
        if unknown.any():
            raise InputError(
                f"extend: a limit of the variable {name!r} is NaN{_first(unknown)}. "
                "Give a number, or infinity for no limit."
            )
    return returned


@contextmanager
def _wrapped(kind: Any, name: str, wrapper: Callable[..., Any]) -> Iterator[None]:
    """Send this thread's calls of a function to `wrapper`, which is given that function first."""
    original, thread = vars(kind).get(name), threading.current_thread()
    plain = getattr(kind, name, lambda _: True)

    def method(*arguments: Any, **options: Any) -> Any:
        ours = threading.current_thread() is thread
        return (partial(wrapper, plain) if ours else plain)(*arguments, **options)

    setattr(kind, name, method)
    try:
        yield
    finally:
        if original is None:
            delattr(kind, name)
        else:
            setattr(kind, name, original)


@contextmanager
def _warnings_refused() -> Iterator[None]:
    thread, show = threading.current_thread(), warnings.showwarning

    def judge(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if category is not LinopySemanticsWarning or threading.current_thread() is not thread:
            return show(message, category, *where, **more)
        if fault := _fault(str(message)):
            raise InputError(f"{_place()}: {fault}")

    with warnings.catch_warnings(action="always", category=LinopySemanticsWarning):
        warnings.showwarning = judge  # type: ignore[assignment]
        yield


def _fault(warning: str) -> str | None:
    # An array that has an axis for each dimension of that length can only mean their own order.
    pairing = re.search(r"dimension\(s\) \[(.*?)\] by position.*any of \[(.*?)\]", warning)
    if pairing and set(pairing[2].split(", ")) <= set(pairing[1].split(", ")):
        return None
    if _pairs_other_terms(warning):
        return None
    for pattern, fault in _WARNINGS.items():
        if match := re.search(pattern, warning):
            return fault and match.expand(fault)
    return " ".join(warning.split())


def _pairs_other_terms(warning: str) -> bool:
    """Whether terms were chosen to differ, as offset slices of time or two members are."""
    found = re.match(
        r"(?s)Coordinate mismatch in merge.*Dim: +(\S+): left=([^\n]*), right=([^\n]*)", warning
    )
    if found is None:
        return False
    left, right = (set(re.findall(r"[^][, ]+", side.casefold())) for side in found.group(2, 3))
    return found[1] != "'member'" or not left & right


def _truth(_: Any, constraint: Any) -> bool:
    asker = sys._getframe(2)  # past `_wrapped`; linopy itself asks this of what a rule returns
    if not getattr(constraint, "is_assigned", False) and not _in_library(asker):
        raise InputError(
            f"{_place()}: a constraint is used as true or false, as in 1 <= x <= 2, of which "
            "Python keeps one side. Add each side as a constraint of its own."
        )
    return True


def _broadcast(
    broadcast: Callable[..., Any], given: Any, coords: Any = None, *more: Any, **options: Any
) -> Any:
    """Every array meets a variable here, with all the labels of both."""
    arguments = coords, *more
    axes = given.axes if isinstance(given, pd.Series | pd.DataFrame) else []
    if any(None in axis.names for axis in axes):  # linopy overwrites their labels
        with suppress(ValueError):
            result = broadcast(given, *arguments, **options)
            array = result[0]
            pairs = ((x, array.get_index(x.name or array.dims[i])) for i, x in enumerate(axes))
            if all(isinstance(x, pd.RangeIndex) or x.equals(paired) for x, paired in pairs):
                return result
        raise InputError(
            f"{_place()}: an index of {list(axes[0])!s:.80} has no name, so it would be paired by "
            "position. Name its dimension, as with .rename_axis('member')."
        )
    result = broadcast(given, *arguments, **options)
    own = [axis.name for axis in axes] or list(getattr(given, "dims", ()))
    labels = {dim: result[0].get_index(dim) for dim in result[0].dims}
    for dim, meant in itertools.product(labels, repeat=2):
        if dim in own and meant not in own and _alike(labels[dim], labels[meant]):
            raise InputError(
                f"{_place()}: an array lies over {dim!r} and the variable over {meant!r}, so each "
                f"value would hold for every {meant}. Name that dimension {meant!r}."
            )
    for dim, needed in getattr(coords, "indexes", {}).items():
        if dim in own and dim in result[0].indexes:
            _check_covered(labels[dim], needed)
    return result


def _check_covered(given: pd.Index, needed: pd.Index) -> None:
    """linopy picks a value for each label, in any order, but goes on where there is none."""
    lacking = needed[~needed.isin(given)]
    frames = (frame for frame, _ in traceback.walk_stack(None) if _in_library(frame))
    if len(lacking) and not any(frame.f_locals.get("join") for frame in frames):
        raise InputError(
            f"{_place()}: an array has no value for {needed.name} {lacking[0]!r:.80}, as its "
            f"labels are {list(given)!s:.80}. {_SAME_LABELS}"
        )


def _alike(given: pd.Index, known: pd.Index) -> bool:
    """Whether a dimension that the market does not have seems meant as `known`."""
    name = str(given.name)
    if name in AXIS or known.name not in AXIS:
        return False
    near = name.startswith("dim_") or difflib.get_close_matches(name.lower(), [str(known.name)])
    texts = {str(label).casefold() for label in known if not pd.api.types.is_number(label)}
    shared = any(str(label).casefold() in texts for label in given)
    return shared or (bool(near) and len(given) == len(known))


def _update(update: Callable[..., Any], variable: Any, **limits: Any) -> Any:
    if variable is not variable.model.variables[variable.name]:
        raise InputError(
            f"{_place()}: a limit of the variable {variable.name!r} is set on a selection, which "
            "is a copy. Add it as a constraint instead."
        )
    for limit in limits.values():
        for dim, given in xr.DataArray(limit).indexes.items():
            if dim in variable.indexes:
                _check_covered(given, own := variable.indexes[dim])
                for label in given.difference(own):  # linopy would grow the variable
                    raise InputError(
                        f"{_place()}: the variable {variable.name!r} has no {dim} {label!r:.80}. "
                        "Choose its own labels with .sel."
                    )
    return update(variable, **limits)


def _add_constraints(add: Callable[..., Any], model: Any, *arguments: Any, **options: Any) -> Any:
    given = dict(zip(("lhs", "sign", "rhs", "name", "coords", "mask"), arguments, strict=False))
    given |= options | {"freeze": False}  # a frozen family forgets the rows that it has lost
    rows, place = add(model, **given), _place()
    if rows.name in model.constraints and not model.auto_mask:
        _check_numbers(rows, place)
        _check_kept(rows, given.get("mask"), place)
    return rows


def _check_numbers(rows: Any, place: str) -> None:
    wrong = (~np.isfinite(rows.coeffs) & (rows.vars != NO_VARIABLE)).any(TERM) | rows.rhs.isnull()
    wrong |= np.isinf(rows.rhs) & (rows.sign == "=")
    if (wrong := wrong & (rows.labels >= 0)).any():
        raise InputError(f"{_row(place, rows, wrong)} has a NaN or an infinity. {_NO_NAN}")


def _check_kept(rows: Any, mask: Any, place: str) -> None:
    """Refuse rows that linopy leaves out although no mask says so."""
    present = rows.vars != NO_VARIABLE
    empty, lost = ~present.any(TERM), rows.labels < 0
    if mask is not None:
        lost = lost & broadcast_to_coords(mask, rows.labels.coords, label="mask").astype(bool)
    if (unknown := lost & ~empty).any():
        raise InputError(f"{_row(place, rows, unknown)} has a limit of NaN. {_NO_NAN}")
    if linopy.options["semantics"] == "v1" and rows.nterm > 1 and lost.any():
        raise InputError(
            f"{_row(place, rows, lost)} has an absent term, for which linopy's "
            "v1 convention drops it. Give the term .fillna(0), or leave the row out with mask=."
        )
    # An empty row was masked with .where, unless it has more terms than variables: that is a sum.
    starts = sorted(variable.range[0] for _, variable in rows.model.variables.items())
    named = np.unique(np.searchsorted(starts, rows.vars.values[present.values], side="right"))
    masked = empty & (0 < rows.nterm <= max(len(named), 1))
    zero = ~(present & (rows.coeffs != 0)).any(TERM) & (rows.labels >= 0) & ~masked
    broken = ((rows.sign != "<=") & (rows.rhs > 0)) | ((rows.sign != ">=") & (rows.rhs < 0))
    if (impossible := zero & broken).any():
        raise ImpossibleRowError(
            f"{_row(place, rows, impossible)} is infeasible, since its terms are "
            "all 0 or absent. Mend its terms or its limit, or leave it out with mask=."
        )


def _row(place: str, rows: Any, flags: xr.DataArray) -> str:
    return f"{place}: the row {rows.name!r}{_first(flags)}"


def _first(flags: xr.DataArray) -> str:
    """The labels of the first entry that is true."""
    places = zip(flags.dims, np.argwhere(flags.values)[0], strict=True)
    labels = ", ".join(f"{dim} {flags.get_index(dim)[at]}" for dim, at in places)
    return f" at {labels}" if labels else ""


def _in_library(frame: Any) -> bool:
    return f"{frame.f_globals.get('__name__')}.".startswith(tuple(f"{x}." for x in _LIBRARIES))


def _place(frames: Any = None) -> str:
    """The user's own line among `frames`, innermost first; by default the one that is running."""
    for frame, line in frames or traceback.walk_stack(sys._getframe()):
        if not _in_library(frame):
            return f"extend, {Path(frame.f_code.co_filename).name} line {line}"
    return "extend"
