"""Writing a file so that it is there whole or not at all, and replaces no input."""

from __future__ import annotations

import errno
import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import product
from pathlib import Path

from sdflow.errors import Error, Location, Problem

PathLike = str | os.PathLike[str]
IN_USE = "it seems to be open in Excel or another program; close it there, and try again"
_Permission = Callable[[Path, bool], None]
_permission: ContextVar[_Permission | None] = ContextVar("permission", default=None)


@contextmanager
def confined(permission: _Permission) -> Iterator[None]:
    """Within the block, `permission` may refuse each real path that is read, or else written."""
    token = _permission.set(permission)
    try:
        yield
    finally:
        _permission.reset(token)


def check_permitted(path: PathLike, *, writing: bool) -> None:
    if permission := _permission.get():
        permission(Path(os.path.realpath(path)), writing)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise Error(f"path is a file's name, not {type(path).__name__}")
    return Path(path)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a draft to write to, which takes the place of `path` if the block ends well."""
    check_permitted(path, writing=True)
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file() and not target.is_dir():
        with _explained(path):
            yield target  # a device or a pipe must not be replaced
        return
    draft = _draft_of(target)
    try:
        with _explained(path):
            _try_changing(target)
            yield draft
            if target.is_file():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def buffered(path: PathLike) -> Iterator[io.BytesIO]:
    """Yield memory to write to, then save it: HDF5 and PDF writers do not survive a full disk."""
    content = io.BytesIO()
    yield content
    with replacing(path) as draft:
        draft.write_bytes(content.getbuffer())


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as they are."""
    with replacing(path) as draft:
        draft.write_bytes(text.encode())


def check_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written, before the work that would be lost."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise Error(Problem("this is a folder; give a file name", Location(str(path))))
    if target.is_file() or not target.exists():
        with _explained(path):
            _try_changing(target)
            draft = _draft_of(target)
            draft.touch()
            draft.unlink()


def is_in_use(path: PathLike, error: Exception, access: int) -> bool:
    """Whether a file was denied to us though we have the right to it, as when Excel holds it."""
    file = Path(os.path.realpath(path))
    is_denied = isinstance(error, PermissionError) or getattr(error, "errno", 0) == errno.EBUSY
    with suppress(OSError):
        return (
            is_denied and file.is_file() and all(os.access(p, access) for p in (file, file.parent))
        )
    return False


def decoded(text: str) -> str:
    """A name from the system, with the bytes that its locale could not decode read as UTF-8."""
    with suppress(UnicodeEncodeError):
        return text.encode(errors="surrogateescape").decode(errors="replace")
    return text.encode(errors="replace").decode()


def _try_changing(target: Path) -> None:
    # A rename would replace a read-only file, and would find one that Excel holds only at the end.
    if target.is_file():
        target.open("ab").close()


def _draft_of(target: Path) -> Path:
    # The ending stays, because libraries choose the format by it.
    return target.with_name(f".{target.stem[:40]}.{os.urandom(4).hex()}{target.suffix}")


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        missing = isinstance(error, FileNotFoundError)
        cause = "its folder does not exist" if missing else error.strerror or str(error)
        cause = IN_USE if is_in_use(path, error, os.W_OK) else cause
        raise Error(Problem(f"cannot be written: {cause}", Location(str(path)))) from error


def check_apart(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse to write over a file that the same work reads."""
    for output, source in product(filter(None, outputs), filter(None, inputs)):
        with suppress(OSError):  # one of them does not exist
            if Path(output).is_file() and Path(output).samefile(source):
                message = "this file is to be read, and would be lost; give the output another name"
                raise Error(Problem(message, Location(str(output))))
