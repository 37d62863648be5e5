"""From a path or stdin to text: decompression, encodings and line endings."""

import codecs
import gzip
import io
import sys
import zlib
from pathlib import Path

from krigcli.errors import DataError, UsageError, counted
from krigcli.io import limits
from krigcli.io.reading import Reading
from krigcli.log import Log

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp850",
    "mac_roman",
    "cp932",
    "gb18030",
    "cp949",
]


def display_name(path: str) -> str:
    return "stdin" if path == "-" else path


def read_bytes(path: str) -> bytes:
    name = display_name(path)
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError("'-' reads stdin, but nothing is piped in. Name a file, or pipe one.")
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except FileNotFoundError:
        raise UsageError(f"There is no file '{path}'. Check the path.") from None
    except OSError as error:
        raise DataError(
            f"{name} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(name, content)
    if not content.strip():
        raise DataError(f"{name} is empty. Check the step that writes it.")
    return content


def too_large(name: str) -> DataError:
    return DataError(
        f"{name} decompresses to more than {limits.DECOMPRESSED_BYTES // 10**6:,} MB, the limit. "
        "If that is meant, unpack it or save it as CSV first."
    )


def _gunzip(name: str, content: bytes) -> bytes:
    parts, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while part := stream.read(1 << 22):
                parts.append(part)
                size += len(part)
                if size > limits.DECOMPRESSED_BYTES:
                    raise too_large(name)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{name} is a damaged or incomplete gzip file ({error}). Fetch it again.") from None
    return b"".join(parts)


def decode(name: str, content: bytes, reading: Reading, log: Log) -> str:
    """Text with every line ending as a newline."""
    encoding = reading.encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise UsageError(f"There is no encoding '{encoding}'. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        if encoding is not None or b"\0" in content:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise DataError(
                f"{name}, line {line}: this is not {encoding or 'utf-8'} text. Give a CSV, GeoJSON or "
                f".xlsx file, or name its encoding, as in {reading.option('encoding', 'cp1252')}."
            ) from None
        text = _decode_unmarked(name, content, reading, log)
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"{name}, line {line}: a NUL byte; the file is binary or damaged. Give CSV, GeoJSON or .xlsx."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decode_unmarked(name: str, content: bytes, reading: Reading, log: Log) -> str:
    """Text that is not valid UTF-8: a legacy code page, or UTF-8 with a few stray bytes."""
    override = reading.option("encoding", "NAME")
    text = content.decode(errors="replace")
    stray, foreign = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    if foreign >= 3 * stray:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        log.warn(
            f"{name}, line {line}: {counted(stray, 'stray byte')} in UTF-8 text, replaced by U+FFFD. "
            f"Correct the file, or set {override}."
        )
        return text
    encoding = _legacy_encoding(content)
    log.note("Read", f"{name} is not UTF-8; taken as {encoding} ({override} overrides)")
    return content.decode(encoding, errors="replace")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 leave every other byte zero.
    head = content[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and head.count(0) < 0.6 * len(head):
            return encoding
    return None


def _legacy_encoding(content: bytes) -> str:
    """A few accents are too little for a detector, so Western European wins any close call."""
    from charset_normalizer import from_bytes

    accented = b"\n".join(line for line in content[:5_000_000].splitlines() if not line.isascii())[:20_000]
    matches = from_bytes(accented, cp_isolation=_LEGACY, threshold=0.5)
    best = matches.best()
    if best is None or any(
        "cp1252" in m.could_be_from_charset and m.chaos <= best.chaos + 0.1 for m in matches
    ):
        return "cp1252"
    return best.encoding
