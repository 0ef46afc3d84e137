"""What every saved file shares: an atomic write and a format version."""

import errno
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from dermarket.errors import InputError

FORMAT_VERSION = 1
MAX_VALUES = 100_000_000  # in one array

PathLike = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it into place if the block succeeds."""
    with _draft_of(path) as draft, write_reported(path):
        yield draft
        _sync(draft)
        _put_in_place(draft, path)


def write_together(writers: Mapping[Path, Callable[[Path], object]]) -> None:
    """Have each writer fill a temporary path. No file is replaced until all are complete."""
    with ExitStack() as stack:
        drafts = {path: stack.enter_context(_draft_of(path)) for path in writers}
        for path, draft in drafts.items():
            with write_reported(path):
                writers[path](draft)
                _sync(draft)
        # A device may still turn out to be full, whereas a file is only renamed.
        for path in sorted(drafts, key=_is_device, reverse=True):
            with write_reported(path):
                _put_in_place(drafts[path], path)


@contextmanager
def write_reported(place: object) -> Iterator[None]:
    """Report a failed write in one line."""
    try:
        yield
    except OSError as error:
        fix = "Choose a file name in a folder that you may write to."
        if error.errno in _NO_ROOM:
            fix = "Free some space, or write to another disk."
        raise InputError(
            f"{place}: cannot be written ({error.strerror or error}). {fix}"
        ) from error


@contextmanager
def _draft_of(path: PathLike) -> Iterator[Path]:
    """An unused name on the disk of `path`. Neither it nor an empty new folder is left behind."""
    if "\0" in os.fspath(path):
        raise InputError(f"{path!r}: cannot be written, as it is no file name. Choose another.")
    folder = Path(tempfile.gettempdir()) if _is_device(path) else real_path(path).parent
    draft = folder / f".{uuid.uuid4().hex}{Path(path).suffix}"
    new = [parent for parent in draft.parents if not os.path.exists(parent)]
    try:
        with write_reported(path):
            if real_path(path).is_dir():
                raise IsADirectoryError(errno.EISDIR, "it is a folder")
            folder.mkdir(parents=True, exist_ok=True)
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)
            for parent in new:
                parent.rmdir()


def real_path(path: PathLike) -> Path:
    """`path` with `~` and symbolic links resolved."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def _is_device(path: PathLike) -> bool:
    """Whether `path` is a device or a pipe, which must be written to and not replaced."""
    name = os.path.expanduser(path)
    return os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))


def _sync(draft: Path) -> None:
    """Some file systems say only now that they are full."""
    with draft.open("rb+") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


def _put_in_place(draft: Path, path: PathLike) -> None:
    if not _is_device(path):
        os.replace(draft, real_path(path))
        return
    with draft.open("rb") as source, open(os.path.expanduser(path), "wb") as device:
        shutil.copyfileobj(source, device)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    write_texts({path: text})


def write_texts(texts: Mapping[Any, str]) -> None:
    """`write_text` for each path. No file is replaced until all are complete."""
    writer = partial(Path.write_text, encoding="utf-8", newline="")
    write_together({path: partial(writer, data=text) for path, text in texts.items()})


@contextmanager
def memory_reported(place: object) -> Iterator[None]:
    """Report a file that is within our limits, but not within those of this process."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"{place}: is too large for the memory that is free. Split it, or allow more memory."
        ) from None


def check_format_version(path: PathLike, version: object, newest: int = FORMAT_VERSION) -> None:
    """Refuse a file whose format this release does not know. The number may be in quotes."""
    if isinstance(version, str) and re.fullmatch(r" *[0-9]{1,9} *", version):
        version = int(version)
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise InputError(
            f"{path}: format_version is {version!r:.60}, which is no version. Give the file's "
            f"own, a whole number without quotes, such as {FORMAT_VERSION}."
        )
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path}: format_version is {version!r:.60}, but this release reads up to "
            f"{newest}. If a newer dermarket saved it, upgrade dermarket."
        )
