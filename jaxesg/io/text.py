"""Reading text files as people, Windows and spreadsheets save them."""

import codecs
from pathlib import Path

from jaxesg.errors import FileError

LARGEST_FILE = 200_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def read_bytes(path: Path) -> bytes:
    """The file's content."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except FileNotFoundError:
        raise FileError(path, "there is no such file") from None
    except (OSError, ValueError) as error:
        raise FileError(path, f"cannot be read ({getattr(error, 'strerror', error)})") from None
    if len(raw) > LARGEST_FILE:
        raise FileError(path, f"is larger than the limit of {LARGEST_FILE // 10**6} MB")
    return raw


def read_text(path: Path) -> str:
    """The file's text, with every line ending as a newline."""
    return decode(path, read_bytes(path))


def decode(path: Path, raw: bytes) -> str:
    """The text in a file's content."""
    if raw.startswith(_OLD_WORKBOOK):
        raise FileError(path, "is an xls or a password-protected workbook; save it as xlsx or CSV")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Numbers and keys are ASCII in every Windows code page, so only titles could come out wrong.
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise FileError(path, "is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def is_file(path: Path) -> bool:
    """Whether there is a file, also for a name that the system refuses."""
    try:
        return path.is_file()
    except OSError:
        return False


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero beside every ASCII character.
    even, odd = raw[0:200:2].count(0), raw[1:200:2].count(0)
    if max(even, odd) > len(raw[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
