"""Measuring and wrapping labels, with no font at hand.

Widths are Helvetica's, which Arial and Liberation Sans share, so that a layout is the same on
every machine.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

FONTS = ("Helvetica", "Arial", "Liberation Sans", "DejaVu Sans")
SIZE = 12.0
LEADING = 1.18

_SMALLEST = 8.0
_USUAL = 0.556  # of the font's size: digits and most small letters
_WIDTHS = {
    letter: width
    for width, letters in {
        0.222: "'`ijl",
        0.278: " !,./:;I[\\]ft|",
        0.333: '"()*-r{}',
        0.500: "Jcksvxyz^",
        0.611: "FTZ+<=>~",
        0.667: "&ABEKPSVXY",
        0.722: "CDHNRUw",
        0.778: "GOQ",
        0.833: "Mm",
        0.944: "W%@",
    }.items()
    for letter in letters
}
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True, slots=True)
class Label:
    """Lines of text at one size."""

    lines: tuple[str, ...]
    size: float = SIZE

    @property
    def width(self) -> float:
        return max(map(measure, self.lines), default=0.0) * self.size

    @property
    def height(self) -> float:
        return len(self.lines) * self.size * LEADING


@lru_cache(4096)
def measure(text: str) -> float:
    """The width of a line, in multiples of the font's size."""
    return sum(_WIDTHS.get(letter) or _width_of(letter) for letter in text)


def printable(text: str) -> str:
    """The text without the characters that XML forbids."""
    return _UNPRINTABLE.sub("", text)


def wrapped(text: str, width: float, size: float = SIZE) -> Label:
    """As few lines as fit the width, of about equal length. A long word is never split."""
    lines: list[str] = []
    for paragraph in printable(text).strip().split("\n"):
        words = paragraph.split()
        limit = min(width / size, measure(paragraph))
        best = _filled(words, width / size)
        while limit > 1 and len(narrower := _filled(words, limit := limit * 0.93)) == len(best):
            best = narrower
        lines += best
    return Label(tuple(lines), size)


def fitted(text: str, width: float, height: float, size: float = SIZE, least: float = 0) -> Label:
    """Wrapped, and made smaller if it would spill from a box of this size."""
    label, least = wrapped(text, width, size), max(least, _SMALLEST)
    while (label.width > width or label.height > height) and label.size > least:
        label = wrapped(text, width, max(label.size * 0.94, least))
    return label


def _filled(words: list[str], limit: float) -> list[str]:
    lines, used = [""], 0.0
    for word in words:
        length = measure(word)
        if lines[-1] and used + length > limit:
            lines.append("")
            used = 0.0
        lines[-1] = f"{lines[-1]} {word}".lstrip()
        used += length + _WIDTHS[" "]
    return lines


def _width_of(letter: str) -> float:
    if unicodedata.combining(letter):
        return 0.0
    if unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    return 0.722 if letter.isupper() else _USUAL
