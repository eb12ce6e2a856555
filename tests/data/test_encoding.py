"""Text comes out the same however it was encoded, or the message says why not."""

import codecs

import pytest

from svygap.data.encoding import decode
from svygap.errors import SvygapError, SvygapWarning

TEXT = "name,unit\nJosé,µg\n"


@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_needs_no_option(codec):
    assert decode(TEXT.encode(codec), "f") == TEXT


def test_a_byte_order_mark_outranks_the_option():
    assert decode(codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"), "f", "cp1252") == TEXT


def test_a_guessed_code_page_shows_a_word():
    with pytest.warns(SvygapWarning, match="Windows-1252, which gives 'José' on line 2"):
        assert decode(TEXT.encode("cp1252"), "f") == TEXT
    assert decode(TEXT.encode("cp850"), "f", "cp850") == TEXT


@pytest.mark.parametrize(
    ("raw", "encoding", "message"),
    [
        (b"Zo\xeb\nJos\xc3\xa9", None, "line 1 holds the byte 0xeb"),
        (b"Jos\xc3\xa9\nZo\xeb", None, "line 2 holds the byte 0xeb"),
        (b"a\nZo\xeb", "utf-8", "not utf-8 text: line 2"),
        (b"M\x81ller", None, "not UTF-8 or Windows-1252"),
        (b"name\nAnn\0\n", None, "line 2 holds a NUL"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", None, "not plain text"),
        (b"a", "klingon", "no encoding 'klingon'"),
        (b"a", "hex", "no encoding 'hex'"),
    ],
)
def test_refusals(raw, encoding, message):
    with pytest.raises(SvygapError, match=message):
        decode(raw, "f", encoding)
