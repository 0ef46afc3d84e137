"""The one decoder of users' files: size limits, gzip, byte-order marks and code pages."""

import codecs
import gzip
import os
import re
import zlib
from typing import BinaryIO

from dermarket.errors import InputError
from dermarket.formats.files import PathLike

MAX_BYTES = 1_000_000_000

_CHUNK = 1 << 22
_MOST_COMPRESSION = 1032  # that deflate can reach
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
LEGACY_ENCODING = "cp1252"


def read_text(path: PathLike, *, limit: int = MAX_BYTES) -> str:
    """The text of a file of at most `limit` bytes, gzipped or not, with `\\n` ending each line."""
    return decode(read_bytes(path, limit=limit), str(path))[0]


def read_bytes(path: PathLike, *, limit: int = MAX_BYTES) -> bytes:
    """The content of a file, unpacked if it is gzipped. More than `limit` bytes are refused."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, but got a {type(path).__name__}.")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            check_size(path, os.fstat(file.fileno()).st_size, limit)
            if file.peek(2)[:2] != b"\x1f\x8b":
                return _read_at_most(file, path, limit)
            if file.seekable():
                _check_gzip_size(file, path, limit)
            return _read_at_most(gzip.GzipFile(fileobj=file), path, limit)
    except InputError:
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged ({error}). Get it again.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder. Name the file, or files, in it.") from None
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Name a file you may read.") from None


def check_size(place: object, size: int, limit: int = MAX_BYTES) -> None:
    """Refuse content of more than `limit` bytes."""
    if size > limit:
        raise InputError(
            f"{place}: is too large. The limit is {limit:,} bytes, once unpacked. "
            "Split the file, or leave out what you do not need."
        )


def _check_gzip_size(file: BinaryIO, path: PathLike, limit: int) -> None:
    """Count what a gzip expands to without keeping it: the size that it declares can be too low."""
    packed = file.seek(max(file.seek(0, os.SEEK_END) - 4, 0))
    if limit < int.from_bytes(file.read(4), "little") <= packed * _MOST_COMPRESSION:
        raise InputError(
            f"{path}: is too large, or cut short. It declares more than the limit of {limit:,} "
            "bytes, once unpacked. Split the file, or get it again."
        )
    file.seek(0)
    unpacked, size = gzip.GzipFile(fileobj=file), 0
    while chunk := unpacked.read(_CHUNK):
        size += len(chunk)
        check_size(path, size, limit)
    file.seek(0)


def _read_at_most(file: BinaryIO | gzip.GzipFile, path: PathLike, limit: int) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(_CHUNK):
        size += len(chunk)
        check_size(path, size, limit)
        chunks.append(chunk)
    return b"".join(chunks)


def decode(content: bytes, place: str, encoding: str | None = None) -> tuple[str, str]:
    """Return (text, encoding). Unmarked text that is not UTF-8 is taken as Windows-1252.

    Digits and separators are the same in every code page, so that guess can only misspell a name.
    """
    chosen = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    chosen = chosen or _wide_encoding(content[:4096])
    try:
        text = content.decode(chosen or "utf-8")
    except UnicodeError as error:
        if chosen not in (None, "utf-8"):
            raise InputError(
                f"{place}: is not valid {chosen} ({error}). Save it again as UTF-8."
            ) from None
        text, chosen = _decode_legacy(content), LEGACY_ENCODING
    except (LookupError, ValueError):
        raise InputError(f"encoding: {encoding!r} is not known. Give one such as cp1250.") from None
    # DOS tools end a file with Ctrl-Z, fixed-width ones pad with zeros, and joining files leaves
    # their marks in the middle.
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text and re.search("[\x01-\x08]", text[:10_000]):
        raise InputError(f"{place}: is not a text file. Save it again as text, in UTF-8.")
    text = text.replace("\x00", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n"), chosen or "utf-8"


def _decode_legacy(content: bytes) -> str:
    """Windows-1252 throughout, or only for stray bytes if the rest is clearly UTF-8."""
    start = content[:_CHUNK].decode("utf-8", errors="replace")
    stray, foreign = start.count("\ufffd"), len(start) - len(start.encode("ascii", "ignore"))
    if content.startswith(codecs.BOM_UTF8) or foreign > 4 * stray:
        text = content.decode("utf-8", errors="surrogateescape")
        codes = range(0x80, 0x100)
        return text.translate(
            {0xDC00 + c: bytes([c]).decode(LEGACY_ENCODING, "replace") for c in codes}
        )
    return content.decode(LEGACY_ENCODING, errors="replace")


def _wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 with no mark by the zero byte that goes with each ASCII character."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4 or min(even, odd) > len(start) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
