"""What a user may name as a table: files, folders, archives, frames and arrays."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import numpy as np

from copace.envs.errors import InputError
from copace.envs.schema import is_list

Source = Any  # A Path, a polars or pandas frame, or an array.
_BLOCK_BYTES = 4 << 20
_MAX_DEPTH = 4  # Of archives within archives.
_PACKED_NAME = r"\.(gz|bz2|xz|zst|zip|tar|tgz|tar\.\w+)$"
# The names of tables in a folder. A pattern is tried only if no earlier one matches, since a JSON
# file or a subfolder beside other tables is seldom one of them.
_TABLE_NAMES = (
    rf"\.(csv|tsv|txt|log|dat|jsonl|ndjson|parquet|pq|xlsx)$|{_PACKED_NAME}",
    r"\.(feather|arrow|ipc)$|.=.*/$",  # The latter is a partition, such as day=1/.
    r"\.json$",
)
_HIDDEN_NAME = r"(^|/)(\.|~\$|__MACOSX)"
_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
# Compression is recognised by a file's first bytes, since its name is often wrong.
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda stream: import_module(_ZSTD).open(stream),
}


def as_sources(tables: Any, folder: Path = Path()) -> list[Source]:
    """Return a list of sources.

    Args:
        tables: A path, a frame or an array, or a list of them.
        folder: Where relative paths start.
    """
    sources = []
    for table in tables if is_list(tables) else [tables]:
        if isinstance(table, str | os.PathLike) and os.fspath(table) and "\0" not in str(table):
            sources.append(folder / os.path.expanduser(table))  # noqa: PTH111 (never raises)
        elif isinstance(table, np.ndarray) or type(table).__name__ in ("DataFrame", "LazyFrame"):
            sources.append(table)
        else:
            raise InputError(f"a table is a path, a frame or an array, not {repr(table)[:40]}")
    if not sources:
        raise InputError("no file was named")
    return sources


def expand_folders(sources: list[Source], notes: list[str]) -> list[tuple[Source, str]]:
    """Replace each folder with the tables in it. Files that are passed over go in `notes`.

    Returns:
        Each table, with its path below the folder that was named ("" if it was named itself).
    """
    expanded = [table for source in sources for table in _tables_in(source, "", notes)]
    files = [source.resolve() for source, _ in expanded if isinstance(source, Path)]
    if len(set(files)) < len(files):
        raise InputError("a file is named twice, and its rows would count twice")
    return expanded


def _tables_in(source: Source, subpath: str, notes: list[str]) -> Iterator[tuple[Source, str]]:
    if isinstance(source, Path) and source.is_dir():
        names = [f"{path.name}/" if path.is_dir() else path.name for path in source.iterdir()]
        for name in _select_tables(str(source), names, notes):
            yield from _tables_in(source / name, subpath + name, notes)
    else:
        yield source, subpath


def partition_of(subpath: str) -> dict[str, str]:
    """Return the columns that folders name, as Hive and Spark write them: day=1/part-0.parquet."""
    partition = {key: unquote(value) for key, value in re.findall(r"([^/=]+)=([^/]*)/", subpath)}
    if "month" in partition and partition.get("day", "").isdigit():  # It is a day of that month.
        parts = (partition[key] for key in ("year", "month", "day") if key in partition)
        partition["day"] = "-".join(parts)
    return partition


def _select_tables(container: str, names: list[str], notes: list[str]) -> list[str]:
    """Return the tables among a folder's or an archive's names, with day-2 before day-10."""
    visible = sorted(
        (name for name in names if not re.search(_HIDDEN_NAME, str(PurePosixPath(name)))),
        key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(30), name),
    )
    for pattern in _TABLE_NAMES:
        if tables := [name for name in visible if re.search(pattern, name, re.IGNORECASE)]:
            break
    if len(visible) == 1 and not visible[0].endswith("/"):
        tables = visible  # A file on its own is read whatever its name.
    if not tables:
        raise InputError(f"{container}: holds no text table, JSON, Parquet, Feather or xlsx file")
    for name in tables:
        unpacked = re.sub(_PACKED_NAME, "", name, flags=re.IGNORECASE)
        if unpacked != name and unpacked in tables:
            raise InputError(
                f"{container}/{name}: is also there unpacked, and would count twice; name the files"
            )
    if others := [name for name in visible if name not in tables]:
        notes.append(f"Not read in {container}: {', '.join(others)}.")
    return tables


def unpack(path: Path, notes: list[str]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Yield the name and the decompressed blocks of a file, or of each table in an archive.

    One table's blocks must be used before the next table is asked for.
    """
    with _as_input_error(str(path)), path.open("rb") as stream:
        yield from _unpack_stream(str(path), stream, notes, depth=0)


def _unpack_stream(
    name: str, stream: Any, notes: list[str], depth: int
) -> Iterator[tuple[str, Iterator[bytes]]]:
    if depth > _MAX_DEPTH:
        raise InputError(f"{name}: archives are nested more than {_MAX_DEPTH} deep")
    head = stream.peek(512)
    for signature, decompress in _DECOMPRESSORS.items():
        if re.match(signature, head):
            yield from _unpack_stream(name, decompress(stream), notes, depth + 1)
            return
    entries: dict[str, Any] = {}
    if head.startswith(b"PK\x03\x04"):
        zip_file = zipfile.ZipFile(stream)
        if "[Content_Types].xml" not in zip_file.namelist():  # Or else it is a workbook.
            entries = {entry.filename: entry for entry in zip_file.infolist() if not entry.is_dir()}
            open_entry: Callable[[Any], Any] = zip_file.open
        stream.seek(0)
    elif head[257:262] == b"ustar":
        tar_file = tarfile.TarFile(fileobj=stream)
        entries = {entry.name: entry for entry in tar_file if entry.isfile()}
        open_entry = tar_file.extractfile
        stream.read()  # A checksum at the end tells whether the rest can be trusted.
    if entries:
        for inner in _select_tables(name, list(entries), notes):
            inner_stream = open_entry(entries[inner])
            yield from _unpack_stream(f"{name}/{inner}", inner_stream, notes, depth + 1)
    else:
        with closing(_read_blocks(name, stream)) as blocks:
            yield name, blocks


def _read_blocks(name: str, stream: io.BufferedIOBase) -> Generator[bytes]:
    """Yield a stream's blocks. A thread decompresses the next while the caller parses this one."""
    with _as_input_error(name), ThreadPoolExecutor(1) as executor:
        next_block = executor.submit(stream.read, _BLOCK_BYTES)
        while block := next_block.result():
            next_block = executor.submit(stream.read, _BLOCK_BYTES)
            yield block


@contextmanager
def _as_input_error(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except EOFError:
        raise InputError(f"{name}: the archive is truncated; fetch or compress it again") from None
    except zipfile.BadZipFile as error:
        raise InputError(f"{name}: is not a whole xlsx workbook or zip archive ({error})") from None
    except Exception as error:  # Each format has errors of its own.
        cause = getattr(error, "strerror", None) or f"the archive is damaged ({error})"
        raise InputError(f"{name}: {cause}") from None
