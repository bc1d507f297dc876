"""From a file's bytes to its text, in whichever encoding it was saved.

Unicode shows in the bytes. Windows-1252 is assumed only if every word is then spelt as a Western
European language could spell it. Any other code page has to be named.
"""

import codecs
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from abm_core.errors import InputError, quote, suggest

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"

# The code pages that messages offer, each with its part that holds the characters in daily use.
_CODE_PAGES = {
    **{"cp1250": "cp1250", "cp1254": "cp1254", "cp1257": "cp1257", "mac-roman": "mac-roman"},
    **{"cp850": "cp850", "cp1251": "cp1251", "cp1253": "cp1253", "gbk": "gb2312"},
    **{"cp932": "shift-jis", "cp949": "iso2022-kr", "big5": "big5", "cp1255": "cp1255"},
    **{"cp1256": "cp1256", "cp874": "cp874", _WESTERN: _WESTERN},
}

# With the signs that can be the second byte of an East Asian character, and separate no cells.
_WORD = re.compile(rb"[A-Za-z\x80-\xff\\^`{~@]+")
_ONLY_WORDS = bytes(byte if _WORD.match(bytes([byte])) else ord(" ") for byte in range(256))

_SMALL, _CAPITAL = "a-zß-öø-ÿšžœ", "A-ZÀ-ÖØ-ÞŠŽŒŸ"
_LETTER, _VOWEL = _SMALL + _CAPITAL, "aeiouyà-æè-ïò-öø-ý"
_PUNCTUATION = "\xa0«»“”„\u2018\u2019\u201a\u2039\u203a\u2013\u2014…"
_SIGNS = _PUNCTUATION + "€£°§±\xd7²³¹½¼¾•·†‡®©™‰µ"

# What words of other code pages look like in Windows-1252. Each has an example, as it should read.
_MISPLACED_SIGNS = (
    "[\ufffd]",  # a byte that Windows-1252 lacks
    f"[À-ÖØ-öø-ÿ]{{4}}|^(?![{_SIGNS}]*.[{_SIGNS}]*$|þ[áóú]$)[^A-Za-z]+$",  # Москва, 上海
    f"^[^A-Za-z{_PUNCTUATION}]{{4,}}$",  # 北京
    r"^[^A-Za-z][\\^`{~@]$",  # 表
    f"[¤¦¨¬¯\xb8\u02c6\u02dcƒ¶¢¥¼¾÷][{_LETTER}]|[{_LETTER}][¤¦¨¬¯\xb8\u02c6\u02dcƒ¶¢¾÷]",  # España
    f"£[{_SMALL}]{{3}}|£[ß-ÿ]|[{_LETTER}][£¥¿¡„\u201a§‰±©«»\u2039\u203a][{_SMALL}]",  # Łódź, São
    f"[{_SMALL}][¿¡\u201a]|[{_LETTER}][³¹™®†‡”“•½ºª][{_SMALL}]",  # Wrocław, Köln
    f"[{_SMALL}]{{3}}º|^[ª†‡][{_SMALL}]{{3}}|^…[a-z]{{6}}",  # Argeş, Österreich
    "^[A-Z][\u2013\u2014\xa0][a-z]{4}|[A-Z][a-z]+[\u2013\u2014][aeon]s?$",  # Córdoba, León
    f"[{_SMALL}][ŠŽŒŸ]|[{_SMALL}][À-ÖØ-Þ](?![{_SMALL}])",  # Thüringen
    "^[A-Z][À-ÖØ-ÞŠŽŒŸ][a-z]{2}|^.Æo",  # Zürich, São
    f"^(Ý|Ð|È(?![vz]e)|Ì|Ò(?![dr])|Ù|Ï|Œ[lcwmr])[{_SMALL}]|^ë[a-z]",  # İzmir, Šiauliai, Čáslav
)
_FOREIGN_SPELLINGS = (  # in lower case
    "[aeo]ò$|ì[a-zß-ÿ]|ù[a-zß-ÿ]|øí|[áíý]ø|^[pt]øe|[aeoí]è$|è[aeoáí]",  # Plzeň, Děčín, Přerov
    f"[{_VOWEL}]ñ(?![{_VOWEL}])|[crs]zê|œ[wcm]|[aeiy]œ|iæ$",  # Gdańsk, Częstochowa
    "yõ|õ$|[áé].*õ[^e]|õ.*[áé]|ã[ulrcdt]",  # Győr, Bacău
    "î[bdgjkpvz]|â[jv]|[^aeiouy]ëd|[aeo]ë[vþ]",  # Rīga, Liepāja, Klaipėda
    f"[b-df-hj-np-tv-z]š(?![{_VOWEL}])(?<!rš)|ieáe|aáe$",  # Köln, Gießen
)
_NOT_WESTERN = re.compile("|".join(_MISPLACED_SIGNS)), re.compile("|".join(_FOREIGN_SPELLINGS))


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """Return a file's text, with composed accents and one kind of line end.

    Args:
        data: The file's bytes.
        name: What messages call it.
        encoding: Its code page, which counts only if it is not in Unicode.
    """
    return as_utf8(data, name, encoding).decode()


def as_utf8(data: bytes, name: str, encoding: str | None = None) -> bytes:
    """Like `decode`, in UTF-8. A file that needs no change is not copied."""
    check_encoding(encoding, name)
    if wide := _wide_unicode(data):
        try:
            data = data.decode(wide).encode()
        except UnicodeError:
            data = b"\0"
    if b"\0" in data:
        raise InputError(f"{name} is not text in a known encoding. Save it again as UTF-8.")
    if not is_utf8(data):
        if data.startswith(codecs.BOM_UTF8):  # to which another program has added
            data, encoding = data.removeprefix(codecs.BOM_UTF8), None
        data = choose_decoder(data, name, encoding)(data).encode()
    if np.frombuffer(data, np.uint8).max(initial=0) >= 0xCC:  # below U+0300, all is composed
        data = unicodedata.normalize("NFC", data.decode()).lstrip("\ufeff").encode()
    data = data.rstrip(b"\x1a")
    if b"\r" in data:
        if count_in(data, b"\r") == count_in(data, b"\r\n"):
            data = data.replace(b"\r", b"")  # much the quicker way
        else:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return re.sub(rb"(?m)^```\w*$", b"", data) if b"`" in data else data  # pasted from a page


def count_in(data: bytes, part: bytes) -> int:
    """Count the places of one or two bytes, several times as fast as `bytes.count`."""
    codes, step, count = np.frombuffer(data, np.uint8), 1 << 18, 0
    for start in range(0, len(codes), step):
        block = codes[start : start + step + len(part) - 1]
        found = block == part[0]
        if len(part) == 2:
            found = found[:-1] & (block[1:] == part[1])
        count += int(np.count_nonzero(found))
    return count


def check_encoding(encoding: str | None, name: str) -> None:
    """Refuse a name that is no code page's."""
    try:
        "a".encode("utf-8" if encoding is None else encoding)
    except (LookupError, ValueError):
        aliases = (f"windows-{number}" for number in range(1250, 1259))
        hint = suggest(str(encoding), [*_CODE_PAGES, "utf-8", "latin-1", "shift-jis", *aliases])
        raise InputError(f"{name}: the `encoding` {quote(encoding)} is unknown. {hint}") from None


def is_utf8(data: bytes) -> bool:
    """Return whether bytes are valid UTF-8, without decoding them."""
    ends = pa.py_buffer(np.array([0, len(data)], np.int64))
    try:
        pa.LargeStringArray.from_buffers(1, ends, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def choose_decoder(data: bytes, name: str, encoding: str | None) -> Callable[[bytes], str]:
    """Return what decodes a file's text or any part of it, or refuse a code page that is unclear.

    Args:
        data: All of its text.
        name: What messages call it.
        encoding: Its code page, if the user has named one.
    """
    if is_utf8(data):
        return bytes.decode
    if encoding and codecs.lookup(encoding).name not in (_WESTERN, "iso8859-1"):
        try:
            data.decode(encoding).encode()
        except UnicodeError:
            words = list(_words(data))
            wrong = [word for word in words if _reading(word, encoding) is None] or words
            raise _code_page_error(data, name, wrong, encoding) from None
        return lambda part: part.decode(encoding)
    words = list(_words(data))
    in_utf8 = {word for word in words if _reading(word, "utf-8") is not None}
    others = {word: word.decode(_WESTERN, "replace") for word in words if word not in in_utf8}
    if encoding:
        wrong = [word for word, text in others.items() if "\ufffd" in text]
    else:
        wrong = _not_western(others)
    if wrong:
        raise _code_page_error(data, name, wrong, encoding)
    if not in_utf8:
        return lambda part: part.decode(_WESTERN)
    # Two programs have written to it.
    return lambda part: _WORD.sub(
        lambda word: others[word[0]].encode() if word[0] in others else word[0], part
    ).decode()


def _wide_unicode(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[0::2].count(0) > len(head) / 4 else None


def _words(data: bytes) -> Iterator[bytes]:
    """Yield each word that is not ASCII once, in order of appearance."""
    spaced, start, words = data.translate(_ONLY_WORDS), 0, {}
    while start < len(spaced):
        end = spaced.find(b" ", start + (1 << 20)) + 1 or len(spaced)
        words.update(dict.fromkeys(spaced[start:end].split()))
        start = end
    return (word for word in words if not word.isascii())


def _not_western(words: dict[bytes, str]) -> list[bytes]:
    """Return the words whose reading in Windows-1252 no Western European language would write."""
    signs, spellings = _NOT_WESTERN
    # Turkish and Romanian letters show as these three, but without the Icelandic vowels.
    is_icelandic = any(re.search("[áéíóú]|ð[aiu]r$", text.lower()) for text in words.values())
    return [
        word
        for word, text in words.items()
        if signs.search(text[:200])
        or spellings.search(text[:200].lower())
        or (not is_icelandic and re.search("[ðþýÐÞÝ]", text))
    ]


def _reading(word: bytes, encoding: str) -> str | None:
    with suppress(UnicodeError):
        return word.decode(encoding)
    return None


def _code_page_error(
    data: bytes, name: str, wrong: list[bytes], encoding: str | None
) -> InputError:
    line = data.count(b"\n", 0, data.find(wrong[0])) + 1
    shown = wrong[0].decode(encoding or _WESTERN, "replace")
    place = f"line {line} has" if b"\n" in data else "it has"
    problem = f"is not in the encoding {encoding}" if encoding else "is in an unknown code page"
    message = f"{name} {problem}: {place} {quote(shown)}. Save it again as UTF-8"
    if name.lower().endswith(".toml"):
        return InputError(f"{message}.")
    likely = [
        f"{quote(page)} (which reads {quote(wrong[0].decode(page))})"
        for page in _likely_code_pages(wrong[:200])
    ]
    example = f": perhaps {' or '.join(likely[:6] or map(quote, _CODE_PAGES))}"
    return InputError(f"{message}, or name its code page with the key `encoding`{example}.")


def _likely_code_pages(words: list[bytes]) -> Iterable[str]:
    """Return the code pages in which most of some words look like words, the best first."""
    scores = {
        page: sum(_is_word(_reading(word, page), usual) for word in words)
        for page, usual in _CODE_PAGES.items()
        if _reading(words[0], page)
    }
    likely = (page for page, score in scores.items() if score > 0.8 * max(scores.values()))
    return sorted(likely, key=lambda page: -scores[page])


def _is_word(text: str | None, usual: str) -> bool:
    """Return whether a text has only usual letters of one script, and capitals where they go."""
    text = (text or "").strip(_PUNCTUATION)[:200]
    if not text.isalpha() or text[1:] not in (text[1:].lower(), text[1:].upper()):
        return False
    scripts = {unicodedata.name(letter, "?").split()[0].split("-")[0] for letter in text}
    if scripts == {"LATIN"} and len(text) > 1 and not re.search("[A-Za-z]", text):
        return False
    is_usual = text.encode(usual, "ignore").decode(usual) == text and "HALFWIDTH" not in scripts
    return is_usual and len(scripts - {"HIRAGANA", "KATAKANA"}) <= 1
