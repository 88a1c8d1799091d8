"""Text from bytes, however an editor or a spreadsheet saved it."""

import codecs
import re

from da_letkf.errors import InputError

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZERO_PATTERNS = {
    "a000": "utf-32-le",
    "000a": "utf-32-be",
    "a0a0": "utf-16-le",
    "0a0a": "utf-16-be",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "a NetCDF or HDF5 file",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_ALLOWED = bytes(byte for byte in range(256) if not _CONTROL.match(chr(byte)))
_LINE_END = re.compile("\r*\n|[\r\u2028\u2029]")


def decode_text(data: bytes, source: str) -> str:
    """The text in `data`, with no byte-order mark and with "\\n" for every line end.

    Bytes that are neither UTF-8, UTF-16 nor UTF-32 are read as Windows-1252. Every legacy code
    page agrees with it on digits and plain letters, so no number depends on that guess.
    """
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{source} is not a text file: it is {kind}. Save it as plain text.")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{source} is not a text file, or is truncated: it starts like "
                f"{encoding.upper()}, but byte {error.start} is not."
            ) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # Files that were joined have marks in the middle, and DOS ended a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    # The patterns are slow, so plainer means come first.
    if "\r" in text and "\r\r" not in text:
        text = text.replace("\r\n", "\n")
    if any(end in text for end in "\r\u2028\u2029"):
        text = _LINE_END.sub("\n", text)
    if (encoding or data.translate(None, _ALLOWED)) and (control := _CONTROL.search(text)):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{source} is not a text file: line {line} has the control character {control[0]!r}."
        )
    return text


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by where the zero bytes of plain letters fall."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    zeros = "".join("0" if 2 * head[i::4].count(0) > len(head[i::4]) else "a" for i in range(4))
    return _ZERO_PATTERNS.get(zeros)
