"""The text of a file, whatever its encoding and line ends."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from sdflow import cache, limits
from sdflow.errors import DataError, Error, Location, Problem
from sdflow.files import IN_USE, PathLike, check_permitted, is_in_use

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950"),
]
_LOWER, _UPPER = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ", "ÀÁÂÃÄÅÆÇÈÉÊÍÎÑÓÔÕÖØÚÜŒ"
_SIGNS = "\xa0€£¥¢§©®™°±²³µ·\xd7÷¼½¾ªº«»¿¡…•“”„\u2018\u2019\u2013\u2014\xb4"
# What Western text does not hold, and a wrong code page makes of it.
_ODD = rf"""(?x)
    [^\x00-\x7f{_LOWER}{_UPPER}{_SIGNS}]
    | (?<=[a-z]) [{_UPPER}]
    | (?<=[a-zA-Z]) [^\x00-\x7f{_LOWER}{_UPPER}\xa0\u2019\xb4] (?=[a-z])
    | (?<=[^\x00-\x7f]{{2}}) [^\x00-\x7f]
"""
_SAMPLE_BYTES = 100_000
LINE_END = re.compile(r"\r\r\n|\r\n?|\n")
_pinned: ContextVar[dict[str, bytes] | None] = ContextVar("pinned", default=None)


@contextmanager
def pinned(contents: dict[str, bytes]) -> Iterator[dict[str, bytes]]:
    """Within the block, files are read from `contents` by their real paths, or else added to it."""
    token = _pinned.set(contents)
    try:
        yield contents
    finally:
        _pinned.reset(token)


def pinned_now() -> dict[str, bytes]:
    """A copy of what is pinned."""
    return dict(_pinned.get() or {})


def read_text(path: PathLike, error: type[Error] = DataError) -> str:
    """A file's text, with plain line feeds. `error` is raised if it cannot be read."""
    return decode(read_bytes(path, error), str(path))


@cache.consulted
def read_bytes(path: PathLike, error: type[Error] = DataError, limit: int | None = None) -> bytes:
    """A file's bytes, unless there are too many."""
    limit, contents = limit or limits.FILE_BYTES, _pinned.get()
    try:
        real = "" if contents is None else os.path.realpath(path)
        if contents and (kept := contents.get(real)) is not None:
            return kept
        check_permitted(path, writing=False)
        with Path(path).open("rb") as file:
            data = file.read(_SAMPLE_BYTES)
            if len(data) == _SAMPLE_BYTES:
                data += file.read(
                    max(min(limit, os.fstat(file.fileno()).st_size or limit) + 1 - len(data), 0)
                )
    except (OSError, ValueError) as cause:
        raise error(Problem(_why_unreadable(Path(path), cause), Location(str(path)))) from cause
    if len(data) > limit:
        message = f"the file is larger than the limit of {limit:,} bytes"
        raise error(Problem(message, Location(str(path))))
    if contents is not None:
        contents[real] = data
    return data


def decode(data: bytes, file: str = "the file") -> str:
    """Text from bytes in UTF-8, UTF-16, UTF-32 or a code page, with a warning for a guess."""
    text = _characters(data, file).lstrip("\ufeff").rstrip("\x00\x1a")
    return LINE_END.sub("\n", text) if "\r" in text else text


def encoding_of(data: bytes, file: str) -> tuple[str, int]:
    """The encoding that `decode` takes, and how many bytes of a mark stand before its text."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return f"{encoding}-{'le' if mark.startswith(codecs.BOM_UTF16_LE) else 'be'}", len(mark)
    if wide := _wide_encoding(data):
        return wide, 0
    rest = data.removeprefix(codecs.BOM_UTF8)
    is_utf8 = rest.decode(errors="ignore").encode() == rest or _mostly_utf8(rest)
    return "utf-8" if is_utf8 else _code_page(rest, file), len(data) - len(rest)


def _why_unreadable(path: Path, cause: Exception) -> str:
    if isinstance(cause, FileNotFoundError | NotADirectoryError | ValueError):
        return "there is no such file"
    if isinstance(cause, IsADirectoryError | PermissionError) and path.is_dir():
        return "this is a folder; give a file"
    if is_in_use(path, cause, os.R_OK):
        return f"cannot be read: {IN_USE}"
    return f"cannot be read: {getattr(cause, 'strerror', None) or cause}"


def _characters(data: bytes, file: str) -> str:
    if wide := _wide_encoding(data):
        return data.decode(wide, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        pass
    data = data.removeprefix(codecs.BOM_UTF8)
    return _mostly_utf8(data) or data.decode(_code_page(data, file), "replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 3 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 3 > odd.count(0):
        return "utf-16-be"
    return None


def _mostly_utf8(data: bytes) -> str | None:
    """UTF-8 into which a few Windows characters were pasted."""
    text = data.decode(errors="surrogateescape")
    sample = text[: 10 * _SAMPLE_BYTES]
    stray = len(re.findall("[\udc80-\udcff]", sample))
    # Asian code pages pass for UTF-8 here and there, though seldom for Latin letters.
    latin = len(re.findall("[\xa0-\u017f\u2010-\u20ac]", sample))
    if latin < stray and len(re.findall(r"[^\x00-\x7f]", sample)) < 10 * stray:
        return None
    windows = bytes(range(0x80, 0x100)).decode("cp1252", "replace")
    return text.translate(dict(enumerate(windows, start=0xDC80)))


def _code_page(data: bytes, file: str) -> str:
    # Statistics fail on a few accents in much ASCII, so the two usual code pages are tried first.
    lines = (line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(lines)[:_SAMPLE_BYTES]
    usual = ("cp1252", "mac_roman") if b"\n" in data else ("mac_roman", "cp1252")
    oddities = {page: len(re.findall(_ODD, sample.decode(page, "replace"))) for page in usual}
    western = min(usual, key=oddities.__getitem__)
    if oddities[western] <= sum(byte > 0x7F for byte in sample) / 5:
        return western

    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_OTHER_CODE_PAGES).best()
    guess = best.encoding if best else western
    message = f"{file} does not name its encoding, and was read as {guess}"
    cache.warn(f"{message}; if names look wrong, save it as UTF-8")
    return guess
