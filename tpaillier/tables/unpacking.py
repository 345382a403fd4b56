"""A file's bytes, out of gzip or a zip of one table, and never more of them than the limit."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from tpaillier.core.errors import InputError, StorageError
from tpaillier.core.numbers.names import listed, quoted
from tpaillier.tables.foreign import refuse_foreign_archive
from tpaillier.tables.options import check_bytes

ZIP = b"PK\x03\x04"
WORKBOOK = "xl/workbook.xml"
_GZIP = b"\x1f\x8b"
_MOST_LAYERS = 3
_TABLES = {".csv", ".tsv", ".tab", ".data", ".xlsx", ".parquet", ".arff", ".json", ".jsonl", ".ndjson"}


def read_bytes(path: Path, notices: list[str]) -> bytes:
    """What begins like a zip in the result is a workbook."""
    try:
        check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            data = _read_all(file)
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from error
    for _ in range(_MOST_LAYERS + 1):
        if (inner := _unpacked(data, notices)) is None:
            return data
        data = inner
    raise InputError(f"packed more than {_MOST_LAYERS} times over; unpack it")


def _read_all(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    data = io.BytesIO()
    while block := stream.read(1 << 20):
        data.write(block)
        check_bytes(data.tell())
    return data.getvalue()


def _unpacked(data: bytes, notices: list[str]) -> bytes | None:
    """None if the data is not packed."""
    try:
        if data.startswith(_GZIP):
            return _read_all(gzip.GzipFile(fileobj=io.BytesIO(data)))
        return _unzipped(zipfile.ZipFile(io.BytesIO(data)), notices) if data.startswith(ZIP) else None
    except InputError:
        raise
    except (OSError, EOFError, ValueError, NotImplementedError, zlib.error, zipfile.BadZipFile) as error:
        what = "gzip data" if data.startswith(_GZIP) else "zip archive or workbook"
        raise InputError(f"the {what} is damaged or cut short; copy the file again") from error


def _unzipped(archive: zipfile.ZipFile, notices: list[str]) -> bytes | None:
    members = archive.infolist()
    if any(member.flag_bits & 1 for member in members):
        raise InputError("the zip archive has a password; unpack it")
    # zipfile unpacks the other methods in one piece, whatever size that comes to.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError("the zip archive is packed by another method than the usual one, Deflate; unpack it")
    if WORKBOOK in archive.namelist():
        check_bytes(sum(member.file_size for member in members))
        return None
    refuse_foreign_archive(archive.namelist())
    table = _only_table(members, notices)
    check_bytes(table.file_size)
    with archive.open(table) as file:
        return _read_all(file)


def _only_table(members: list[zipfile.ZipInfo], notices: list[str]) -> zipfile.ZipInfo:
    """The one file, or the one with a table's suffix. macOS adds hidden files of its own."""
    files = [m for m in members if not m.filename.endswith("/") and PurePosixPath(m.filename).name[:1] != "."]
    if len(files) == 1:
        return files[0]
    tables = [member for member in files if PurePosixPath(member.filename).suffix.lower() in _TABLES]
    if len(tables) != 1:
        holds = listed([member.filename for member in files]) or "no file"
        raise InputError(f"the zip archive holds {holds}, and not just one table; unpack it, and name the one to read")
    notices.append(f"read {quoted(tables[0].filename)}, the one table among the archive's {len(files):,} files")
    return tables[0]
