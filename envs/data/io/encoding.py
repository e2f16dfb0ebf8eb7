"""Text in any encoding and with any line ends, as blocks of whole ASCII-compatible lines."""

import codecs
from collections.abc import Iterator

from copace.envs.errors import InputError

_MAX_LINE_BYTES = 16 << 20
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def detect_encoding(head: bytes) -> str | None:
    """Return the encoding shown by a byte-order mark, or by the zero bytes of unmarked UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even_zeros = head[:400:2].count(0)
    odd_zeros = head[1:400:2].count(0)
    if max(even_zeros, odd_zeros) > min(len(head), 400) / 4 > 4 * min(even_zeros, odd_zeros):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    # Five bytes have no meaning in Windows-1252. Latin-1 keeps them distinct.
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("copace-1252", _as_windows_1252)


def decode(raw: bytes) -> str:
    """Decode UTF-8, and any other byte as Windows-1252: editors leave files that mix the two."""
    return raw.decode("utf-8", "copace-1252")


def line_blocks(name: str, blocks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    """Yield the same text in blocks of whole lines, with LF line ends.

    Args:
        name: The file's name, for errors.
        blocks: Its bytes, cut anywhere.
        encoding: If it is given, the text is converted to UTF-8. If not, its bytes are kept.
    """
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    unfinished = b""
    cr_ends_lines = None
    try:
        for raw in blocks:
            block = unfinished + (decoder.decode(raw).encode() if decoder else raw)
            if cr_ends_lines is None:  # It does in old Mac files. Elsewhere it is part of a field.
                cr_ends_lines = block.count(b"\r") > 2 * block.count(b"\n")
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n")
                block = block.replace(b"\r", b"\n") if cr_ends_lines else block
            lines, line_end, unfinished = block.rpartition(b"\n")
            if len(unfinished) > _MAX_LINE_BYTES and b"[" not in unfinished[:4]:  # A JSON list.
                raise InputError(f"{name}: has a line of over 16 MB, so it is not a table")
            if line_end:
                yield lines + line_end
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeError as error:
        reason = getattr(error, "reason", error)
        raise InputError(
            f"{name}: is not valid {encoding} text ({reason}); name its encoding with --encoding"
        ) from None
    if unfinished:
        yield unfinished + b"\n"
