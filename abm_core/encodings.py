"""From a file's bytes to its text, in whichever encoding it was saved."""

import codecs
import re
import unicodedata

from abm_core.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(data: bytes, name: str) -> str:
    """Decode the file as its byte-order mark says, or else as UTF-8.

    Bytes that are not UTF-8 are read as Windows-1252, unless they come in runs: those are words
    in some other code page, which we cannot know.
    """
    try:
        text = data.decode(encoding := _encoding(data), "surrogateescape")
        if not text.isascii():
            if encoding.startswith("utf-8") and not re.search("[\udc80-\udcff]{4}", text):
                text = re.sub("[\udc80-\udcff]", _as_windows_1252, text)
            text = unicodedata.normalize("NFC", text).lstrip("\ufeff")
            text.encode()  # which fails on any byte that is left
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{name} is not text in Unicode or Windows-1252. Save it again as UTF-8.")
    text = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text  # pasted from a page


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[0::2].count(0) > len(head) / 4 else "utf-8"


def _as_windows_1252(escaped: re.Match[str]) -> str:
    return escaped[0].encode("utf-8", "surrogateescape").decode("cp1252")
