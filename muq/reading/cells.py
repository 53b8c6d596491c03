"""The text of one cell or name."""

import re
import unicodedata


def _number(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
    whole += rf"|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}})"
    return re.compile(
        rf"(?ai)[-+]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf(?:inity)?)"
    )


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}


def is_number(text: str, decimal: str | None = None) -> bool:
    return any(NUMBER[mark].fullmatch(text) for mark in decimal or ".,")


def clean_label(value: object) -> str:
    """Trim and normalise text, and undo the apostrophe that shields it from a spreadsheet."""
    text = str(value).strip()
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).strip("\ufeff\u200b")
        text = text.replace("\xa0", " ").replace("\u202f", " ").replace("−", "-")
    return text[1:] if text[:1] == "'" and text[1:2] in ("=", "+", "-", "@") else text
