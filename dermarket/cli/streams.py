"""Results go to standard output, and everything else to standard error."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

from dermarket.formats.files import write_reported
from dermarket.scoring.report.wording import printable

STDOUT, STDERR = 1, 2


def note(message: str, label: str = "Note") -> None:
    """Print a labelled message on standard error."""
    if message.startswith("Warning: "):
        label, message = message.split(": ", 1)
    lines = "\n".join(printable(line) for line in message.split("\n"))
    try:
        print(f"{label}: {lines}", file=sys.stderr)
    except OSError:
        _abandon(sys.stderr)  # there is nowhere left to say so


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Show a warning as one line, without the source line that Python would add."""
    note(" ".join(str(message).split()))


def emit(text: str) -> None:
    """Print a result, escaping any character that the terminal's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    with _failure_reported(sys.stdout):
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextmanager
def output_checked() -> Iterator[None]:
    """Report standard output that cannot be written, whoever prints to it."""
    if sys.stdout is None:
        yield
        return
    with redirect_stdout(_CheckedStream(sys.stdout)):
        try:
            yield
        finally:
            with suppress(BrokenPipeError):
                sys.stdout.flush()


class _CheckedStream:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if text == "":
            return 0  # click tries a stream so, and would hide a failure
        with _failure_reported(self._stream):
            return self._stream.write(text)

    def flush(self) -> None:
        with _failure_reported(self._stream):
            self._stream.flush()


@contextmanager
def _failure_reported(stream: TextIO) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # the reader has had enough, as `head` does, and the command ends quietly
    except OSError:
        _abandon(stream)
        with write_reported("standard output"):
            raise


def _abandon(stream: TextIO) -> None:
    """Let what is still buffered go nowhere, or Python fails again on it as it exits."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def output_diverted() -> Iterator[None]:
    """Send standard output to standard error, for compiled code and child processes too."""
    sys.stdout.flush()
    original = os.dup(STDOUT)
    os.dup2(STDERR, STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(original, STDOUT)
        os.close(original)
