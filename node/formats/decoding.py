"""From a file's bytes to text, for every reader."""

import codecs
import hashlib
import stat
from collections.abc import Iterator
from pathlib import Path

from phaseledger.node.formats.limits import MAX_LINE_CHARACTERS, MAX_TEXT_BYTES, MIB
from phaseledger.node.formats.options import warn
from phaseledger.settlement.errors import InputError, Place

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = "cp1252"

CHUNK_CHARACTERS = 2 * MIB


def check_size(path: Path, max_bytes: int) -> int:
    """The size of a plain file within the limit."""
    place = Place(str(path))
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError("there is no such file", "Check its name and folder.", place) from None
    except OSError as error:
        raise InputError(str(error.strerror), "Check its name and rights.", place) from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError("it is a folder, a pipe or a device", "Name a saved file.", place)
    if status.st_size > max_bytes:
        raise InputError(
            f"the file has {status.st_size:,} bytes, and the limit is {max_bytes / MIB:,g} MiB",
            "Split it, or leave out what is not needed.",
            place,
        )
    return status.st_size


def read_bytes(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    check_size(path, max_bytes)
    return path.read_bytes()


def read_text(path: Path, encoding: str | None = None, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A whole text file without its byte order mark, each line ending in a line feed."""
    check_size(path, max_bytes)
    with path.open(encoding=find_encoding(path, encoding)) as file:
        return file.read()


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    """Lines with their own endings, in bounded memory. ``encoding`` is ``find_encoding``'s."""
    with path.open(encoding=encoding, newline="") as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
            if len(line) > MAX_LINE_CHARACTERS:
                raise _line_too_long(path, number)
            yield line


def read_chunks(path: Path, encoding: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    """Runs of lines without their endings, each with its first line's number. It is quicker."""
    with path.open(encoding=encoding) as file:
        for _ in range(first_line - 1):
            file.readline()
        while text := file.read(CHUNK_CHARACTERS):
            lines = (text + file.readline(MAX_LINE_CHARACTERS + 1)).removesuffix("\n").split("\n")
            if len(longest := max(lines, key=len)) > MAX_LINE_CHARACTERS:
                raise _line_too_long(path, first_line + lines.index(longest))
            yield first_line, lines
            first_line += len(lines)


def first_bytes(path: Path, count: int = 1024) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def find_encoding(path: Path, stated: str | None = None) -> str:
    """An encoding in which the whole file decodes. A byte order mark outranks ``stated``."""
    declared = _shown_by(first_bytes(path)) or stated
    encoding = declared or "utf-8"
    line = _first_bad_line(path, encoding)
    if line is None:
        return encoding
    place = Place(str(path), line)
    if declared is None and not _is_partly_utf8(path) and _first_bad_line(path, _WINDOWS) is None:
        warn(
            place,
            "not UTF-8, so read as Western European Windows text (cp1252). "
            "If letters look wrong, name the code page with --encoding.",
        )
        return _WINDOWS
    raise InputError(
        f"this is not {encoding} text",
        "Save it as UTF-8, or name its code page with --encoding, such as --encoding cp1250.",
        place,
    )


def count_lines(path: Path, encoding: str, stop_after: int) -> int:
    """The number of line ends, or some number above ``stop_after``."""
    count = 0
    with path.open(encoding=encoding) as file:
        while count <= stop_after and (chunk := file.read(MIB)):
            count += chunk.count("\n")
    return count


def _line_too_long(path: Path, line: int) -> InputError:
    return InputError(
        f"the line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters",
        "Check that this is the right file.",
        Place(str(path), line),
    )


def _shown_by(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin letter.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_partly_utf8(path: Path) -> bool:
    """Such a file is damaged or in an Asian code page, and cp1252 would garble it."""
    return not first_bytes(path, MIB).decode(errors="ignore").isascii()


def _first_bad_line(path: Path, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    with path.open("rb") as file:
        while True:
            chunk = file.read(MIB)
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeError as error:
                return line + chunk.count(b"\n", 0, getattr(error, "start", 0))
            if "\0" in text:
                raise InputError(
                    "the file holds zero bytes, so it is damaged or not text",
                    "Save it again as CSV or xlsx.",
                    Place(str(path), line + text.count("\n", 0, text.index("\0"))),
                )
            if not chunk:
                return None
            line += text.count("\n")


def fingerprint(path: Path, max_bytes: int) -> bytes:
    """Of its content, so that what was read from a file can be kept until the file changes."""
    check_size(path, max_bytes)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
