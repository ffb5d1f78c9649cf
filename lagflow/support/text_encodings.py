"""Bytes to text, for every file that a user hands in: encodings, byte-order marks and line ends."""

import codecs
import contextlib
import io
import re
from collections.abc import Iterator
from pathlib import Path

from .errors import DataError, TableOptionError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89PNG": "an image",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUM": "a NumPy array",
    b"%PDF": "a PDF document",
}
# Tab, line ends, form feed, escape and the end-of-file mark of DOS occur in text. The other controls do not.
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])
_BLOCK = 1 << 20
# Windows reads the five bytes that its code page leaves undefined as Latin-1, so that every file has a reading.
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


class TextDecoder:
    """Decodes a file piece by piece, with every line end turned into ``\\n``.

    A byte-order mark decides the encoding, then ``encoding``, then the zero bytes of UTF-16 and UTF-32. Anything else
    is UTF-8 if its first bytes outside ASCII are valid UTF-8, and Windows-1252 if not, which sets ``guessed``. A line
    is handed over as soon as its end has been fed.
    """

    def __init__(self, name: str, encoding: str | None = None) -> None:
        self.guessed = False
        self._name = name
        self._asked = _codec_name(encoding) if encoding else None
        self._head = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._encoding = "utf-8"
        self._may_be_legacy = False
        self._after_return = False
        self._line = 1

    def decode(self, data: bytes, *, final: bool = False) -> str:
        """The text that ``data`` completes. ``final`` marks the end of the file."""
        if self._decoder is None:
            data = self._head = self._head + data
            if len(data) < 4 and not final and not re.fullmatch(rb"[\t -~]*[\r\n]+", data):
                return ""
            self._choose(data)
        text = self._unify_line_ends(self._convert(data, final))
        if "\ufeff" in text:  # Files that were joined carry a mark at each seam.
            text = text.replace("\ufeff", "")
        if "\x1a" in text:
            text = text.replace("\x1a", "")
        self._line += text.count("\n")
        return text

    def _choose(self, head: bytes) -> None:
        if kind := _SIGNATURES.get(head[:4]) or _SIGNATURES.get(head[:2]):
            raise DataError(f"{self._name} is not a text file: it is {kind}.")
        marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        wide = _wide_encoding(head)
        asked = (wide or f"{self._asked}-le") if self._asked in ("utf-16", "utf-32") else self._asked
        known = marked or asked or wide
        if known is None and _is_binary(head):
            raise DataError(f"{self._name} is not a text file: it holds binary data.")
        self._may_be_legacy = known is None
        self._encoding = known or "utf-8"
        self._decoder = codecs.getincrementaldecoder(self._encoding)()

    def _convert(self, data: bytes, final: bool) -> str:
        assert self._decoder is not None
        if self.guessed:
            return data.decode("latin-1").translate(_WINDOWS_1252)
        held = self._decoder.getstate()[0]
        try:
            text = self._decoder.decode(data, final)
        except UnicodeError as error:
            start = error.start if isinstance(error, UnicodeDecodeError) else 0
            before = (held + data)[:start]
            if self._may_be_legacy and before.isascii():
                self.guessed = True
                return self._convert(held + data, final)
            line = self._line + self._unify_line_ends(before.decode(self._encoding, "ignore")).count("\n")
            raise TableOptionError(
                f"{self._name}, line {line}: the text is not valid {self._encoding}. "
                "Save the file as UTF-8, or name the encoding of a measurement file with --encoding."
            ) from None
        self._may_be_legacy &= text.isascii()
        return text

    def _unify_line_ends(self, text: str) -> str:
        if not text:
            return text
        # A return ends its line at once, so a line feed that follows it in the next piece is dropped.
        skip = self._after_return and text[0] == "\n"
        self._after_return = text[-1] == "\r"
        text = text[1:] if skip else text
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _codec_name(encoding: str) -> str:
    try:
        "".encode(encoding)  # Refuses codecs such as zlib, which do not give text.
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise DataError(f"Unknown encoding {encoding!r}. Examples: utf-8, utf-16, cp1252, cp1251, shift-jis.") from None


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes of its ASCII characters fall."""
    head = head[:4096]
    if len(head) < 4 or 0 not in head:
        return None
    zeros = [head[start::4].count(0) / len(head[start::4]) for start in range(4)]
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    candidates = {
        "utf-32-le": zeros[3] == 1 and zeros[2] > 0.9 and zeros[0] < 0.1,
        "utf-32-be": zeros[0] == 1 and zeros[1] > 0.9 and zeros[3] < 0.1,
        "utf-16-le": odd > 0.2 and even < odd / 5,
        "utf-16-be": even > 0.2 and odd < even / 5,
    }
    fitting = (name for name, fits in candidates.items() if fits)
    return next((name for name in fitting if not _is_binary(head.decode(name, "replace").encode())), None)


def _is_binary(head: bytes) -> bool:
    # A logger that loses power leaves zero bytes at the end of a file that is otherwise good.
    head = head[:4096].rstrip(b"\0") or head[:4096]
    return len(head) - len(head.translate(None, _CONTROLS)) > len(head) / 50


@contextlib.contextmanager
def reading(name: Path | str) -> Iterator[None]:
    """Turns what the operating system says while ``name`` is opened or read into a `DataError`."""
    try:
        yield
    except FileNotFoundError:
        raise DataError(f"{name}: no such file.") from None
    except OSError as error:
        cause = "it is a directory" if Path(name).is_dir() else error.strerror or str(error)
        raise DataError(f"Cannot read {name}: {cause}.") from None


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int | None = None) -> str:
    """The text of a file in any usual encoding (see `TextDecoder`), with ``\\n`` line ends."""
    decoder = TextDecoder(str(path), encoding)
    text = io.StringIO()
    size = 0
    with reading(path), open(path, "rb") as file:
        while block := file.read(_BLOCK):
            size += len(block)
            if max_bytes is not None and size > max_bytes:
                raise DataError(f"{path} is too large: the limit is {max_bytes:,} bytes.")
            text.write(decoder.decode(block))
    text.write(decoder.decode(b"", final=True))
    if "\0" in (result := text.getvalue()):
        raise DataError(f"{path} is not a text file: it holds binary data.")
    return result
