"""The one place where users' text files are opened and decoded."""

import codecs
import contextlib
import gzip
import itertools
import os
import re
import zlib
from pathlib import Path

from lpssim.errors import InputError

#: The bytes that show whether a file with no mark is UTF-16, by a zero in every other place.
_SNIFFED_BYTES = 200
#: A file is not text if its first so many characters have over so many zeros: a few may be damage.
_SNIFFED_CHARACTERS, _MOST_ZEROS = 4096, 64
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def is_inline(path: str | Path) -> bool:
    """Return whether this is no path but the text itself, as of a table given from Python."""
    return str(path).count("\n") > 1


def file_version(path: str) -> object:
    """Return something that changes with the file, to key a cache of what was read from it."""
    if is_inline(path) or not os.path.exists(path):
        return None
    status = os.stat(path)
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def read_bytes(path: str | Path, most_mib: int) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    if is_inline(path):
        return str(path).encode()
    limit = most_mib * 2**20
    too_large = InputError(f"{path} holds more than {most_mib} MiB; cut it to the part you need")
    try:
        if os.path.getsize(path) > limit:
            raise too_large
        with open(path, "rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            source = gzip.GzipFile(fileobj=file) if packed else file
            data = b"".join(itertools.islice(iter(lambda: source.read(2**20), b""), most_mib + 1))
    except FileNotFoundError:
        raise InputError(f"there is no file {path}; check the path") from None
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path} ({cause}); name a readable file") from None
    if len(data) > limit:
        raise too_large
    return data


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[0:_SNIFFED_BYTES:2], data[1:_SNIFFED_BYTES:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    if even.count(0) > len(even) / 2:
        return "utf-16-be"
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", data[:_SNIFFED_BYTES]):
        # It counts only if it reads its own declaration: a file may have been saved anew.
        with contextlib.suppress(LookupError, UnicodeError):
            if declared[0].decode(name := declared[1].decode()) == declared[0].decode():
                return name
    return "utf-8"


def read_text(path: str | Path, most_mib: int) -> str:
    """Return a file's text with plain line ends and spaces, however it was saved.

    Bytes of a legacy code page become U+FFFD, unless XML declares it. Digits and key words are
    ASCII in all of them, so such a byte is harmless in a name or comment.
    """
    data = read_bytes(path, most_mib)
    text = data.decode("utf-8" if is_inline(path) else _encoding(data), errors="replace")
    if not text.strip():
        raise InputError(f"{path} is empty; export it again")
    if text.count("\0", 0, _SNIFFED_CHARACTERS) > _MOST_ZEROS or data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is not a text file; unzip it, or save it as text or CSV")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    text = text.replace("\xa0", " ").replace("\u202f", " ")
    # A code fence comes along when a file is pasted from a page.
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text) if "```" in text else text


def printable(text: object) -> str:
    """Return users' text as one line that cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
