"""Python's own settings and a second thread, each for the length of a call and no longer."""

from __future__ import annotations

import gc
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ContextDecorator, contextmanager
from contextvars import ContextVar
from typing import Any

from sdflow import limits

_FRAMES_PER_LEVEL = 25
_MANY_OBJECTS = 10_000
_MOST_AGED = 2_000_000  # objects in all, as garbage among them waits for a full collection
_SWITCH_SECONDS = 0.0002
_aged = 0
Chore = Callable[[], object]
_chores: ContextVar[list[Chore]] = ContextVar("chores")


class _Setting(ContextDecorator):
    """The first thread to enter makes the change, and the last to leave undoes it."""

    def __init__(self, change: Callable[[], Callable[[], object]]) -> None:
        self._change, self._lock, self._users = change, threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo = self._change()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo()


def _raise_recursion_limit() -> Callable[[], object]:
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(before + _FRAMES_PER_LEVEL * limits.NESTING)
    return lambda: sys.setrecursionlimit(before)


def _shorten_switch_interval() -> Callable[[], object]:
    before = sys.getswitchinterval()
    sys.setswitchinterval(min(before, _SWITCH_SECONDS))
    return lambda: sys.setswitchinterval(before + 1e-7)  # it is cut to whole microseconds


def _pause_collector() -> Callable[[], object]:
    undo = _resume_collector if gc.isenabled() else gc.disable
    gc.disable()
    return undo


def _resume_collector() -> None:
    """A large graph goes straight among the oldest objects, and is not searched on its way."""
    global _aged
    young = gc.get_count()[0]
    if _MANY_OBJECTS < young < _MOST_AGED - _aged and not gc.get_freeze_count():
        _aged += young
        gc.freeze()
        gc.unfreeze()
    gc.enable()


deep_recursion = _Setting(_raise_recursion_limit)
"""Room on the stack for an equation that is nested to the limit."""

paused_collector = _Setting(_pause_collector)
"""For building large graphs, which the garbage collector would search again and again."""

_prompt_switching = _Setting(_shorten_switch_interval)


@contextmanager
def when_idle(chores: Iterable[Chore]) -> Iterator[None]:
    """Offer work for a time when this thread would only wait for another. None may come."""
    token = _chores.set(list(chores))
    try:
        yield
    finally:
        _chores.reset(token)


def take_chores(most: int | None = None) -> list[Chore]:
    chores = _chores.get([])
    taken, chores[:most] = chores[:most], []
    return taken


def _at_once(work: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    result = work(*arguments)
    return lambda: result


@contextmanager
def second_thread() -> Iterator[Callable[..., Callable[[], Any]]]:
    """For work that releases the GIL, as LLVM's does, while the caller goes on in Python.

    `start(work, *arguments)` queues a call, and gives a function that waits for its result. When
    the block ends, what has not begun is dropped, and the thread is gone.
    """
    try:
        from concurrent.futures import ThreadPoolExecutor
    except RuntimeError:  # Python is ending, and waits only for the caller's thread
        yield _at_once
        return
    pool = ThreadPoolExecutor(1, "sdflow helper")

    def start(work: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        try:
            return pool.submit(work, *arguments).result
        except RuntimeError:  # the system allows no more threads, or Python is ending
            pool.shutdown()
            return _at_once(work, *arguments)

    with _prompt_switching:  # or each return from LLVM would wait 5 ms for the GIL
        try:
            yield start
        finally:
            pool.shutdown(cancel_futures=True)
