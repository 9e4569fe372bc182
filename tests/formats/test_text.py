import bz2
import gzip
import lzma

import pytest

from polhode.core.errors import InputError
from polhode.formats import text
from polhode.formats.ccsds.message import read_xml
from polhode.formats.text import read_lines, read_text

LINES = ["name = Tromsø", "", "angle = 5°"]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_any_encoding_and_line_end_gives_the_same_lines(saved, encoding, end, pack):
    assert read_lines(saved(pack((end.join(LINES) + end).encode(encoding)))) == LINES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_characters_and_line_ends_may_straddle_chunks(saved, monkeypatch, encoding):
    path = saved("\r\n".join(LINES * 3).encode(encoding))
    for size in range(20, 60, 4):
        monkeypatch.setattr(text, "_CHUNK_BYTES", size)
        assert read_lines(path) == LINES * 3


def test_a_guessed_code_page_is_reported(saved, caplog):
    assert read_text(saved("a\n5 €".encode("cp1252"))) == "a\n5 €\n"
    assert "is not UTF-8, and is read as Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"line\n" * 100)[:-9], "damaged or cut short"),
        (gzip.compress(b"a" * 10**6), "more than the limit"),
        (b"PK\x03\x04rest", "cannot be unpacked"),
        (b"one\ntwo\n\0\0\0\0", "line 3 holds zero bytes"),
        ("text".encode("utf-16")[:-1], "binary or damaged"),
    ],
    ids=range(5),
)
def test_damaged_files_are_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(saved(content), limit=10**4)


def test_endless_blank_lines_are_refused_early(saved):
    with pytest.raises(InputError, match="limit of 1,048,576 lines"):
        read_lines(saved(gzip.compress(b"\n" * 2**21)), limit=2**22)


def test_a_stray_byte_far_down_is_reported_and_spoils_nothing_else(saved, caplog):
    content = "Tromsø\n".encode() * 2**18 + "5°".encode("cp1252")
    assert read_lines(saved(content))[-2:] == ["Tromsø", "5\ufffd"]
    assert "cannot be decoded" in caplog.text


@pytest.mark.parametrize("shift", range(3))
def test_a_character_across_the_first_megabyte_does_not_change_the_encoding(saved, shift):
    lines = ["a" * shift, *["光" * 99] * 4000]
    assert read_lines(saved("\n".join(lines))) == lines


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_packing_is_told_from_the_content_and_the_limit_counts_what_is_unpacked(saved, pack):
    path = saved(pack(b"line\n" * 10**4), "misnamed.gz")
    assert read_lines(path) == ["line"] * 10**4
    for read in (read_lines, text.read_bytes):
        with pytest.raises(InputError, match="limit of 10,000 bytes"):
            read(path, 10**4)


def test_a_file_of_only_marks_has_no_lines(saved):
    assert read_lines(saved("\ufeff\x1a")) == []


def test_the_head_reaches_into_a_long_second_line(saved):
    assert text.read_head(saved("<?xml?>\n<omm>" + " " * 2**21)).startswith("<?xml?>\n<omm>")


def test_a_missing_file_and_a_folder_are_bad_input(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            read_text(path)


def test_xml_follows_its_declared_encoding_and_drops_prefixes(saved):
    content = (
        '\n<?xml version="1.0" encoding="windows-1251"?>\n<n:a xmlns:n="x">\n<b>Луч &amp;</b></n:a>'
    )
    (node,) = read_xml(saved(content.encode("cp1251"))).iter("B")
    assert (node.text, node.sourceline) == ("Луч &", 4)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>', "entity declarations"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "other.txt">]><a>&b;</a>', "entity declarations"),
        ("<a>" * 1000, "depth"),
        ("<a>\n<b>\n</a>", "line 3: the XML is damaged"),
    ],
    ids=range(4),
)
def test_xml_refusals(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_xml(saved(content))
