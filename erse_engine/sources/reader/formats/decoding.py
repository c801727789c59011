"""Text in any encoding to UTF-8."""

import codecs
import re

from erse_engine.errors import DataError
from erse_engine.sources.reader.advice import OptionNeeded

# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
_WESTERN_SIGNS = re.compile("[\xa0€£¥©®™°§·«»‘’“”„–—…•½¼¾]{1,2}")
_WESTERN_LETTERS = re.compile("[\xa0’]?[À-ÖØ-öø-ÿŠšŽžŒœºª]{1,2}[\xa0’]?")


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    if encoding is None and data.isascii() and b"\0" not in data[:4096]:
        return data
    return _decode(data, encoding, notes).encode(errors="replace")


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding is None:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            return _decode_western(data, notes)
    try:
        return data.decode(encoding)
    except LookupError:
        raise DataError(f"--encoding {encoding!r} is unknown. Try cp1252, cp1251, gbk or cp932.") from None
    except UnicodeError as error:
        advice = "Save it as UTF-8." if marked else "Check --encoding, or save it as UTF-8."
        raise OptionNeeded(f"it is not valid {encoding} ({error}).", advice, "Save it as UTF-8.") from None


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 4:
        return None
    if min(even, odd) > len(head) // 8:
        raise DataError("this is binary data, and no CSV, xlsx, Parquet or zip file.")
    return "utf-16-le" if odd > even else "utf-16-be"


def _decode_western(data: bytes, notes: list[str]) -> str:
    """Windows-1252, where the result reads as Western text.

    A few names are too little to tell other code pages apart, so those are never guessed.
    """
    if re.search(rb"[\x01-\x08]", data[:4096]):
        raise DataError("this is binary data, and no CSV, xlsx, Parquet or zip file.")
    text = _STRAY_BYTE.sub(
        lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"),
        data.decode("utf-8", "surrogateescape"),
    )
    for run in _NOT_ASCII.finditer(text):
        neighbours = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        in_word = any(character.isalpha() for character in neighbours) or run[0] in "àéÀ"
        if not (_WESTERN_SIGNS.fullmatch(run[0]) or (in_word and _WESTERN_LETTERS.fullmatch(run[0]))):
            line = text.count("\n", 0, run.start()) + 1
            raise OptionNeeded(
                f"line {line} is not UTF-8, and its encoding is unclear.",
                "Name it with --encoding (cp1252 Western, cp1250 Central European, cp1251 Cyrillic, gbk, cp932, "
                "cp949), or save the file as UTF-8.",
                "Save the file as UTF-8.",
            )
    notes.append("Bytes that are not UTF-8 were read as Windows-1252; --encoding overrides that.")
    return text
