import codecs
import gzip

import numpy as np
import pytest

from lagflow.support.errors import DataError
from lagflow.support.text_encodings import TextDecoder, read_text

TEXT = "title: Höhe in °C\nA: [[1.5]]\n"
SAVED = {
    name: TEXT.encode(name)
    for name in ("utf-8", "utf-8-sig", "cp1252", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
} | {f"{name} marked": f"\ufeff{TEXT}".encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (path := tmp_path / "model.yaml").write_bytes(data)
        return path

    return save


@pytest.mark.parametrize("encoding", SAVED)
def test_encodings_are_detected(saved, encoding):
    assert read_text(saved(SAVED[encoding])) == TEXT


@pytest.mark.parametrize("encoding", SAVED)
def test_byte_by_byte_gives_the_same_text(encoding):
    decoder = TextDecoder("stream")
    pieces = [decoder.decode(bytes([byte])) for byte in SAVED[encoding]]
    assert "".join(pieces) == TEXT
    assert decoder.decode(b"", final=True) == ""
    assert decoder.guessed == (encoding == "cp1252")


def test_line_ends_are_unified_without_waiting():
    decoder = TextDecoder("stream")
    assert [decoder.decode(piece) for piece in (b"1\r", b"\n2\r\n3\r", b"4\n")] == ["1\n", "2\n3\n", "4\n"]


def test_a_named_encoding_is_used_unless_the_file_is_marked(saved):
    assert read_text(saved("высота".encode("cp1251")), encoding="cp1251") == "высота"
    assert read_text(saved("высота".encode("utf-8-sig")), encoding="cp1251") == "высота"
    assert read_text(saved(TEXT.encode("utf-16-be")), encoding="utf-16") == TEXT


def test_a_comment_in_another_code_page_does_no_harm(saved):
    assert read_text(saved("# 高度、速度\nQ: 1\n".encode("shift-jis"))).endswith("\nQ: 1\n")


def test_marks_of_joined_and_dos_files_are_dropped(saved):
    assert read_text(saved(codecs.BOM_UTF8 + b"a\n" + codecs.BOM_UTF8 + b"b\n\x1a")) == "a\nb\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("é\n\n".encode() + b"\xff\n", r"line 3: the text is not valid utf-8"),
        (TEXT.encode("utf-16")[:-1], r"line 2: the text is not valid utf-16"),
        (np.random.default_rng(0).bytes(2000), "binary data"),
        (np.arange(100.0).tobytes(), "binary data"),
        (b"a: 1\n" * 50 + b"\0", "binary data"),
        (gzip.compress(b"a: 1"), "gzip"),
        (b"PK\x03\x04 and so on", "workbook"),
    ],
    ids=["mixed", "cut short", "noise", "floats", "zero byte", "gzip", "workbook"],
)
def test_what_is_not_text_is_refused(saved, data, message):
    with pytest.raises(DataError, match=rf"model\.yaml.*{message}"):
        read_text(saved(data))


def test_unreadable_paths_are_named(tmp_path):
    with pytest.raises(DataError, match=r"absent\.yaml: no such file"):
        read_text(tmp_path / "absent.yaml")
    with pytest.raises(DataError, match="is a directory"):
        read_text(tmp_path)


def test_size_limit(saved):
    assert read_text(saved(b"12345"), max_bytes=5) == "12345"
    with pytest.raises(DataError, match="the limit is 5 bytes"):
        read_text(saved(b"123456"), max_bytes=5)


@pytest.mark.parametrize("encoding", ["klingon", "zlib", "rot13"])
def test_unknown_encodings_are_refused(saved, encoding):
    with pytest.raises(DataError, match="Unknown encoding"):
        read_text(saved(b"a"), encoding=encoding)
