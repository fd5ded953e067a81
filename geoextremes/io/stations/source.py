"""From paths to UTF-8 text: compression, encodings, and the limits on size."""

import bz2
import codecs
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, listing, option
from geoextremes._files import split_layer

MAX_FILES = 200_000
MAX_BYTES = 16 * 10**9
MAX_WORKBOOK_BYTES = 2 * 10**9
MAX_LINE_BYTES = 4 * 10**6
MAX_COLUMNS = 100_000
SPLIT_IT = "Split it, and take the maxima of each part."

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_UNPACKERS |= {b"BZh%d" % level: bz2.open for level in range(1, 10)}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8 decode to these surrogates, and are then read as Windows-1252.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def as_list(sources: Any) -> list[Any]:
    """One source or several, as a list."""
    many = isinstance(sources, Iterable) and not isinstance(sources, str | bytes)
    is_one = not many or hasattr(sources, "read") or hasattr(sources, "attrs")
    if not (named := [sources] if is_one else list(sources)):
        raise InputError("No station file was named. Pass a path, a list of paths or a DataFrame.")
    return named


def expand(sources: Any) -> list[Any]:
    """The files behind paths, patterns and folders; tables and open files pass through."""
    found: list[Any] = []
    for source in as_list(sources):
        found += _files(source) if isinstance(source, str | os.PathLike) else [source]
        check_count(found)
    return found


def check_count(files: list[Any]) -> None:
    """Refuse more files than the limit."""
    if len(files) > MAX_FILES:
        raise InputError(f"More than {MAX_FILES:,} files were named. Read them in batches.")


def _files(source: str | os.PathLike[str]) -> list[Path]:
    name = os.path.expanduser(source)
    if os.path.isdir(name):
        name = os.path.join(glob.escape(name), "*")
    elif split_layer(name)[0].exists():
        return [Path(name)]
    if files := [Path(match) for match in sorted(glob.glob(name)) if os.path.isfile(match)]:
        return files
    remedy = "Download it first." if "://" in name else "Check the path."
    raise InputError(f"There is no file at {source}. {remedy}")


def load(source: Any) -> bytes:
    """The bytes of a path or an open file, unpacked. A workbook stays packed."""
    try:
        if isinstance(source, Path):
            check_size(source.stat().st_size)
            with source.open("rb") as stream:
                data = stream.read() if source.is_file() else _drain(stream)
        elif hasattr(source, "read"):
            data = source.read()
        else:
            raise InputError(f"it must be a path or a DataFrame, not {type(source).__name__}.")
        return data.encode() if isinstance(data, str) else _unpack(data)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"it cannot be read ({cause}). Check that it is whole.") from None


def check_size(n_bytes: int, limit: int | None = None) -> None:
    """Refuse a file past the limit, or one that would not fit in memory."""
    limit = limit or MAX_BYTES
    if n_bytes > limit:
        raise InputError(f"it holds more than the limit of {limit / 1e9:g} GB. {SPLIT_IT}")
    check_memory(3 * n_bytes, "reading it", SPLIT_IT)


def _unpack(data: bytes) -> bytes:
    for magic, unpacker in _UNPACKERS.items():
        if data.startswith(magic):
            return _drain(unpacker(io.BytesIO(data)))
    if not data.startswith(b"PK\x03\x04"):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
    if any(member.filename.startswith("xl/") for member in members):
        check_size(sum(member.file_size for member in members), MAX_WORKBOOK_BYTES)
        return data
    if "mimetype" in archive.namelist():
        raise InputError("it is an OpenDocument file. Save it as .xlsx or CSV.")
    if len(members) != 1 or members[0].flag_bits & 1:
        names = listing(member.filename for member in members)
        raise InputError(f"it is an archive of {names}. Unpack it and name the data files.")
    check_size(members[0].file_size)
    return _drain(archive.open(members[0]))


def _drain(stream: IO[bytes]) -> bytes:
    """A stream of unknown length, checked as it grows."""
    whole = io.BytesIO()
    while block := stream.read(2**26):
        whole.write(block)
        check_size(whole.tell())
    return whole.getvalue()


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """UTF-8 with plain line ends, and the name of the encoding that it came from."""
    encoding = encoding or _marked_encoding(data)
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f"it is not {encoding} text ({error}). Name its encoding with {option('encoding')}."
            ) from None
    elif len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:2000])) > 20 + len(data[:2000]) // 20:
        raise InputError("it is not text, .xlsx or NetCDF. Save it as CSV or .xlsx.")
    elif not data.isascii() and not _is_utf8(data):
        data = data.decode(errors="surrogateescape").translate(_WESTERN).encode()
        encoding = "cp1252"
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a").replace(b"\0", b"")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, encoding or "utf-8"


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.8 * len(high) and 0 not in low:
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), 2**20):
            decoder.decode(data[start : start + 2**20], final=start + 2**20 >= len(data))
    except UnicodeDecodeError:
        return False
    return True
