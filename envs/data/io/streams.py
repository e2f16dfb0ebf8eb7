"""Text in any encoding and with any line ends, as blocks of whole ASCII-compatible lines."""

import codecs
from collections.abc import Iterator

from copace.envs.errors import InputError

_LONGEST_LINE = 16 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > min(len(head), 400) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    # Five bytes have no meaning there. Keep them apart all the same.
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("copace-1252", _as_windows_1252)


def decode(raw: bytes) -> str:
    """UTF-8, with any other byte read as Windows-1252: editors leave files that mix the two."""
    return raw.decode("utf-8", "copace-1252")


def whole_lines(name: str, blocks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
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
            if len(rest) > _LONGEST_LINE:
                raise InputError(f"{name}: has a line of over 16 MB, so it is not a table")
            if end:
                yield lines + end
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeError as error:
        reason = getattr(error, "reason", error)
        raise InputError(
            f"{name}: is not valid {encoding} text ({reason}); name its encoding with --encoding"
        ) from None
    if rest:
        yield rest + b"\n"
