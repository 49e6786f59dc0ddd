"""From a path or stream to bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from itertools import pairwise
from pathlib import Path
from typing import Any

from dhp_jax.data.limits import check_size
from dhp_jax.messages import InputError, listed

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_OPENERS |= {b"BZh%d" % level: bz2.open for level in range(1, 9)}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TOO_BIG = "Keep only the rows and columns you need."


def _drain(stream: Any, expected: int = 0) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(max(expected - size, 1 << 26)):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        size += len(piece)
        check_size("file_bytes", size, "Reading this file", _TOO_BIG)
    return b"".join(pieces)


def is_workbook(content: bytes) -> bool:
    if content.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(content)):
        return bool({"[Content_Types].xml", "mimetype"} & set(zipfile.ZipFile(io.BytesIO(content)).namelist()))
    return content.startswith(b"\xd0\xcf\x11\xe0")


def read_bytes(source: Any) -> bytes:
    """The content of a path, an open file or standard input ("-"), decompressed."""
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
        raise InputError(
            f"Cannot read an object of type {type(source).__name__}. Give a path, an open file, a DataFrame or a "
            "Series. For an array or a list of counts, use dhp.Counts(values)."
        )
    try:
        if hasattr(source, "read") or str(source) == "-":
            content = _drain(source if hasattr(source, "read") else sys.stdin.buffer)
        else:
            path = Path(source).expanduser()
            check_size("file_bytes", path.stat().st_size, f"Reading {path}", _TOO_BIG)
            with path.open("rb") as stream:
                content = _drain(stream, path.stat().st_size)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}. Check the path.") from None
    try:
        return _decompress(content)
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError) as error:
        raise InputError(f"Cannot unpack {source} ({error}). Fetch it again, or unpack it first.") from None


def _decompress(content: bytes) -> bytes:
    for magic, opener in _OPENERS.items():
        if content.startswith(magic):
            return _drain(opener(io.BytesIO(content)))
    if not content.startswith(b"PK\x03\x04"):
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size("file_bytes", sum(member.file_size for member in archive.infolist()), "Unpacking this file", _TOO_BIG)
    if is_workbook(content):
        return content
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if len(names) != 1:
        raise InputError(f"The archive holds {len(names)} files ({listed(names)}). Unpack it and name one.")
    return _drain(archive.open(names[0]))


def to_utf8(content: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text in UTF-8, and a description of the encoding it had."""
    name = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if name is None and head.count(0) > len(head) / 4:
        name = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if name is None and content.isascii() and 0 not in head:
        return content, "UTF-8"
    try:
        try:
            text, shown = content.decode(name or "utf-8"), (name or "utf-8").upper().replace("-SIG", " with BOM")
        except UnicodeDecodeError as error:
            if name is not None:
                raise
            _refuse_damaged_utf8(content, error.start)
            name = _code_page(content)
            text, shown = content.decode(name), f"{name} (a guess; if names look wrong, pass --encoding)"
    except (UnicodeDecodeError, LookupError) as error:
        raise InputError(f"Cannot decode the file ({error}). Name its encoding with --encoding.") from None
    if "\0" in text[:2000]:
        raise InputError("The file is not text, a workbook or Parquet. Save it as CSV, or pass --encoding.")
    return text.lstrip("\ufeff").encode(), shown


def _refuse_damaged_utf8(content: bytes, first_error: int) -> None:
    """Reading such a file in a code page would garble every accented name."""
    text = content[: first_error + 1_000_000].decode(errors="replace")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 10 * text.count("\ufffd"):
        line = content.count(b"\n", 0, first_error) + 1
        raise InputError(f"The file is in UTF-8, but line {line} is not. Retype that line, or pass --encoding.")


def _code_page(content: bytes) -> str:
    """Western European, unless other bytes come in runs, as whole words do in other scripts."""
    from charset_normalizer import from_bytes

    lines = b"\n".join([line for line in content.splitlines() if not line.isascii()][:500])
    high = [byte > 127 for byte in lines]
    in_runs = sum(a and b for a, b in pairwise(high)) > 0.4 * sum(high)
    western = lines.decode("cp1252", "replace")
    plausible = all(char.isascii() or char.isalpha() or char in "\xa0°€\u2013\u2014\u2019§" for char in western)
    if plausible and not in_runs:
        return "cp1252"
    best = from_bytes(lines, cp_exclusion=["utf_16", "utf_16_be", "utf_16_le"]).best()
    return "latin-1" if best is None else best.encoding
