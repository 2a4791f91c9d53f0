"""Bytes to text: byte-order marks, UTF-8, UTF-16 and legacy code pages."""

import codecs
import re

from pymodels.data.files.vocabulary import SIDES, fold, key, month_of, role_of
from pymodels.errors import InputError, keyword, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Commonest first, which settles ties.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp932", "gbk", "cp950", "cp949", "cp1251", "euc_jp", "iso8859_2"),
    *("cp1254", "cp1253", "cp850", "cp852", "mac_roman", "koi8_r", "cp866"),
)
_OTHER_SCRIPTS = ["cp932", "gbk", "cp950", "cp949", "cp1251", "cp1253"]
_SIGN_BY_A_DIGIT = re.compile(r"\d ?[€£¥円年月日\xa0]|[€£¥]\s?\d|\d\s?zł")
_SAMPLE_BYTES = 8192


def decode(data: bytes, encoding: str | None, name: str) -> str:
    """The text of a file. A byte-order mark outranks `encoding`."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(data)
    if codec is None:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            return _decode_legacy(data, name)
    try:
        return data.decode(codec)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        remedy = (
            "Save it again as UTF-8."
            if marked
            else f"Give the right one, such as {keyword('encoding', 'cp1252')}."
        )
        raise InputError(f"{name}, line {line}: the text is not in the encoding {codec}. {remedy}") from None
    except (LookupError, ValueError, TypeError):
        raise InputError(
            f"Unknown encoding {codec!r}. Give one such as {keyword('encoding', 'cp932')}."
        ) from None


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:_SAMPLE_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_legacy(data: bytes, name: str) -> str:
    """Short headers defeat statistical detection, so the code page that yields known words wins."""
    if b"\0" in data[:_SAMPLE_BYTES]:
        raise InputError(f"{name} is not a text table, an Excel workbook or a Parquet file. Save it as CSV.")
    lenient = data.decode("utf-8", "replace")
    strays = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 3 * strays:
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        message = f"{name}, line {line}: {strays} characters are not UTF-8 like the rest and were replaced."
        warn(message)
        return lenient
    head = data[:_SAMPLE_BYTES]
    scores = {codec: _familiarity(head.decode(codec, "replace")) for codec in _CODE_PAGES}
    for codec in sorted(_CODE_PAGES, key=lambda codec: -scores[codec]):
        if not scores[codec]:
            break
        try:
            return data.decode(codec)
        except UnicodeDecodeError:
            continue
    return _decode_unfamiliar(data, name)


def _familiarity(text: str) -> int:
    cells = {cell.strip() for cell in re.split(r'[,;\t|"\r\n]', text) if not cell.isascii()}
    # Mis-decoded letters often become symbols, which a look-up would ignore.
    cells = {cell for cell in cells if re.fullmatch(r"[\w\s()/.%'\-]+", cell)}
    headers = sum(bool(role_of(cell)) or key(cell) in SIDES for cell in cells)
    words = {word for cell in cells for word in re.findall(r"[^\W\d]+", cell) if not word.isascii()}
    months = sum(month_of(fold(word)) is not None for word in words)
    return 2 * headers + months + bool(_SIGN_BY_A_DIGIT.search(text))


def _decode_unfamiliar(data: bytes, name: str) -> str:
    """Digits are the same in every code page, so a doubtful one costs a warning and no number."""
    import charset_normalizer

    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start() if first else 0) + 1
    sample = b" ".join(re.findall(rb"[\x80-\xff][ @-\xff]*", data[start : start + 2**16]))
    matches = charset_normalizer.from_bytes(sample, cp_isolation=_OTHER_SCRIPTS)
    # Stray accents among plain letters are too few to judge; whole words of high bytes are not.
    best = matches.best() if re.search(rb"[\x80-\xff]{3}", sample) else None
    codec = best.encoding if best else "cp1252"
    line = data.count(b"\n", 0, start) + 1
    warn(
        f"{name}, line {line}: the text is not UTF-8 and its code page is uncertain; it was read as {codec}. "
        f"If words come out wrong, give another, such as {keyword('encoding', 'cp1250')}."
    )
    return data.decode(codec, "replace")
