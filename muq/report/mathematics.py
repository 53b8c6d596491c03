"""Mathematics in a config's labels, written between dollar signs.

`marked` sets it apart once, so that it survives being joined with other text. All else stays text,
dollar signs included. Only what Matplotlib can typeset counts, which admits no TeX that acts.
"""

import functools
import html
import re
from collections.abc import Callable
from xml.etree.ElementTree import Element, tostring

_OPEN, _CLOSE = "\ufdd0", "\ufdd1"  # Unicode keeps these for a program's own use
_DOLLARS = re.compile(r"\$(?=\S)([^$]+?)(?<=\S)\$(?!\d)")  # so "$5 to $10" is text, as in Pandoc
_MARKED = re.compile(f"{_OPEN}([^{_OPEN}{_CLOSE}]+){_CLOSE}")


@functools.cache
def _element(tex: str) -> Element | None:
    from latex2mathml.converter import convert_to_element
    from matplotlib.mathtext import MathTextParser

    if not tex.isascii() or re.search(r"[&#$\n]|(?<!\\)%", tex):
        return None
    try:
        MathTextParser("path").parse(f"${tex}$")
        element = convert_to_element(tex)
    except Exception:  # the second library's errors have no common class
        return None
    del element.attrib["xmlns"]
    for one in element.iter():
        one.text = one.text and html.unescape(one.text)
    return element


def marked(label: str) -> str:
    return _DOLLARS.sub(lambda m: m[0] if _element(m[1]) is None else _OPEN + m[1] + _CLOSE, label)


def has_mathematics(text: str) -> bool:
    return _OPEN in text


def converted(text: str, of_text: Callable[[str], str], of_tex: Callable[[str], str]) -> str:
    return "".join(
        of_tex(piece) if k % 2 and _element(piece) is not None else of_text(piece)
        for k, piece in enumerate(_MARKED.split(text))
    )


def in_dollars(tex: str) -> str:
    return f"${tex}$"


def as_html(text: str) -> str:
    return converted(text, html.escape, lambda tex: tostring(_known(tex), encoding="unicode"))


def as_plain(text: str) -> str:
    """Its characters alone, for a place that cannot typeset."""
    return converted(text, str, lambda tex: "".join(_known(tex).itertext()))


def _known(tex: str) -> Element:
    element = _element(tex)
    assert element is not None
    return element
