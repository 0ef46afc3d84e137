"""A content-addressed disk cache for the results of oracles and baselines.

An entry is a SHA-256 checksum, one line of JSON with the names and shapes of its arrays, and then
their values as little-endian doubles. It is never executed.
"""

import hashlib
import json
import math
import os
import warnings
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from dermarket.errors import InputError
from dermarket.formats.files import FORMAT_VERSION, PathLike, atomic_path
from dermarket.market.problem import Problem
from dermarket.scoring.jobs import Arrays
from dermarket.version import __version__

LARGEST_ENTRY_BYTES = 1_000_000_000
_DOUBLE = np.dtype("<f8")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder(choice: bool | PathLike) -> Path | None:
    """The folder that `evaluate(cache=...)` means, or None for no cache."""
    if choice is True:
        return _default_folder()
    if choice is False or choice is None:
        return None
    if choice == "" or not isinstance(choice, str | os.PathLike):
        raise InputError(f"cache is {choice!r}. Give True, False or a folder.")
    return Path(os.path.expanduser(choice))


def _default_folder() -> Path | None:
    try:
        named = os.environ.get("DERMARKET_CACHE") or platformdirs.user_cache_dir("dermarket")
        return Path(named).expanduser()
    except RuntimeError:  # as for a container's user who has only a number
        warnings.warn(
            "There is no home folder to keep a cache in, so the next run will solve again. "
            "Set DERMARKET_CACHE to a folder that you may write to.",
            stacklevel=1,
        )
        return None


def digest(*parts: Any) -> str:
    """A hash of problems, arrays and plain values. Labels change no result, so are left out."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, Problem):
            arguments = part.arguments() | {"labels": None}
            part = digest(*arguments, *arguments.values())
        elif isinstance(part, np.ndarray):
            part = (part.shape, part.dtype.str, hashlib.sha256(part.tobytes()).hexdigest())
        hashed.update(repr(part).encode() + b"\0")
    return hashed.hexdigest()


@cache
def code_version() -> str:
    """A hash of the release, its source and its solver: an edited checkout shares no entries."""
    package = Path(__file__).parents[2]
    sources = [path.read_bytes() for path in sorted(package.rglob("*.py")) if path.is_file()]
    libraries = [metadata.version(name) for name in ("highspy", "numpy")]
    return digest(__version__, FORMAT_VERSION, *libraries, *sources)


class DiskCache:
    """A folder of results by key. A failed read or write costs time, and never stops a run."""

    def __init__(self, folder: Path) -> None:
        self._root = folder
        self._folder = folder / f"{__version__}-{code_version()[:16]}"
        self._writable = True

    def read(self, key: str) -> Arrays | None:
        """The entry under `key`, if it is intact."""
        path = self._folder / key
        try:
            if not path.is_file() or path.stat().st_size > LARGEST_ENTRY_BYTES:
                return None
            content = path.read_bytes()
            payload = content[_CHECKSUM_BYTES:]
            intact = content[:_CHECKSUM_BYTES] == _checksum(key, payload)
            return _unpacked(payload) if intact else None
        except (AttributeError, OSError, TypeError, ValueError):
            return None

    def write(self, key: str, result: Arrays) -> None:
        """Store `result`. If the folder cannot be written, warn once and go on without it."""
        if not self._writable:
            return
        shapes = json.dumps({name: np.shape(values) for name, values in result.items()})
        values = np.concatenate([np.ravel(values) for values in result.values()])
        payload = shapes.encode() + b"\n" + values.astype(_DOUBLE).tobytes()
        try:
            with atomic_path(self._folder / key) as temporary:
                temporary.write_bytes(_checksum(key, payload) + payload)
        except (InputError, OSError):
            self._writable = False
            warnings.warn(
                f"The cache in {self._root} cannot be written, so the next run will solve again. "
                "Set DERMARKET_CACHE to a folder that you may write to.",
                stacklevel=2,
            )


def _checksum(key: str, payload: bytes) -> bytes:
    """Covers the key too, so that an entry copied to another's name is refused."""
    return hashlib.sha256(key.encode() + payload).digest()


def _unpacked(payload: bytes) -> Arrays:
    header, _, body = payload.partition(b"\n")
    shapes = json.loads(header)
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = np.split(np.frombuffer(body, _DOUBLE).astype(float), ends[:-1])
    return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}
