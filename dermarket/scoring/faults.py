"""How a fault in a user's policy is reported."""

import inspect
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dermarket.errors import InputError, PolicyError

_PACKAGE = Path(__file__).parents[1]


class Misfit(PolicyError):
    """A policy is incompatible with the game: its spaces, wrappers or members differ."""


@contextmanager
def policy_errors(name: str, place: str | Callable[[], str]) -> Iterator[None]:
    """Raise any error in the block as a `PolicyError` that names the policy and `place`."""
    try:
        yield
    except Misfit as error:
        raise Misfit(f"Policy {name!r} does not fit this game: {error}") from None
    except (Exception, SystemExit) as error:
        where = place if isinstance(place, str) else place()
        raise PolicyError(f"Policy {name!r} failed {where}: {describe_error(error)}") from error


def describe_error(error: BaseException) -> str:
    """The text of an error from a user's code, with the last line of theirs that ran."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(
            (str(_PACKAGE), "<frozen", inspect.getfile(contextmanager))
        )
        and not {"site-packages", "importlib"} & set(Path(frame.filename).parts)
    ]
    if not frames:
        return text
    # Only the file's name: this text ends up in reports, which people share.
    return f"{text} (at {Path(frames[-1].filename).name}, line {frames[-1].lineno})"
