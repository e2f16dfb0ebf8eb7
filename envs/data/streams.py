"""Bytes from a file: decompressed, in blocks, and for text in an ASCII-compatible encoding."""

import bz2
import codecs
import gzip
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from copace.envs.errors import InputError

_BLOCK = 4 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def _opened(path: Path) -> Iterator[BufferedIOBase]:
    """Compression is recognised by content, since names often lie."""
    try:
        with path.open("rb") as raw:
            magic = raw.peek(4)[:4]
            if magic[:2] == b"\x1f\x8b":
                yield gzip.GzipFile(fileobj=raw)
            elif magic[:3] == b"BZh" and magic[3:].isdigit():
                yield bz2.BZ2File(raw)
            else:
                yield raw
    except EOFError:
        raise InputError(f"{path}: the archive is truncated; fetch or compress it again") from None
    except (OSError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or f"the archive is damaged ({error})"
        raise InputError(f"{path}: {cause}") from None


def read_blocks(path: Path) -> Iterator[bytes]:
    """The next block is decompressed while the caller parses this one."""
    with _opened(path) as stream, ThreadPoolExecutor(1) as ahead:
        coming = ahead.submit(stream.read, _BLOCK)
        while block := coming.result():
            coming = ahead.submit(stream.read, _BLOCK)
            yield block


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > min(len(head), 400) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Unmarked text that is not UTF-8 is read as Windows-1252."""
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
    try:
        return raw.decode("cp1252")
    except UnicodeDecodeError:  # Five bytes have no meaning there. Keep them apart all the same.
        return raw.decode("latin-1")


def whole_lines(path: Path, blocks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    """Blocks that end at a line end, with LF line ends. A known encoding becomes UTF-8."""
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    rest, only_cr = b"", None
    try:
        for raw in blocks:
            block = rest + (decoder.decode(raw).encode() if decoder else raw)
            if only_cr is None:  # Old Mac files. Elsewhere a lone CR is part of a field.
                only_cr = block.count(b"\r") > 2 * block.count(b"\n")
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n")
                block = block.replace(b"\r", b"\n") if only_cr else block
            lines, end, rest = block.rpartition(b"\n")
            if len(rest) > 4 * _BLOCK:
                raise InputError(f"{path}: has a line of over 16 MB, so it is not a table")
            if end:
                yield lines + end
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeError as error:
        reason = getattr(error, "reason", error)
        raise InputError(
            f"{path}: is not valid {encoding} text ({reason}); name its encoding with --encoding"
        ) from None
    if rest:
        yield rest + b"\n"
