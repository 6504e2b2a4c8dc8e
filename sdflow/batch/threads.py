"""Sharing chunks of work between threads, so that Ctrl-C or a fault stops them all."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

from sdflow.arguments import whole_number

Task = TypeVar("Task")


def thread_count(workers: int | None) -> int:
    """The threads that were asked for, or one for each core that this process may use."""
    if workers is not None:
        return whole_number("workers", workers, least=1)
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def share(
    tasks: Sequence[Task],
    work: Callable[[Task, threading.Event], None],
    threads: int,
    meanwhile: Sequence[Callable[[], object]] = (),
) -> None:
    """Do every task. `work` should return soon once its event is set: the rest is abandoned.

    The calling thread is one of the `threads`, unless it has something to do `meanwhile`.
    """
    pending, taking, abandoned = iter(tasks), threading.Lock(), threading.Event()
    faults: list[BaseException] = []

    def serve() -> None:
        try:
            while not abandoned.is_set():
                with taking:
                    task = next(pending, None)
                if task is None:
                    return
                work(task, abandoned)
        except BaseException as fault:
            faults.append(fault)
            abandoned.set()

    others: list[threading.Thread] = []
    try:
        for _ in range(min(threads, len(tasks)) - (not meanwhile)):
            other = threading.Thread(target=serve, name="sdflow worker")
            try:
                other.start()
            except RuntimeError:  # the system allows no more
                break
            others.append(other)
        for chore in meanwhile:
            chore()
        serve()
        for other in others:
            while other.is_alive():
                other.join(0.1)  # on Windows, Ctrl-C does not end a wait without a limit
    finally:
        abandoned.set()
        for other in others:
            other.join()
    if faults:
        raise faults[0]
