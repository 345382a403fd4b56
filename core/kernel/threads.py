"""Spreading a batch over threads. No thread outlives a call, so a forked child inherits nothing."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral

from tpaillier.core.errors import InputError

# A task outlasts the start of a thread many times over, yet ends soon after Ctrl-C. In nanoseconds.
SHORTEST_TASK = 1e6
LONGEST_TASK = 3e7

_limit: ContextVar[int | None] = ContextVar("workers", default=None)


@contextmanager
def workers(count: int | None) -> Iterator[None]:
    """Limit the threads that batch arithmetic uses inside a `with` block.

    Parameters
    ----------
    count : int or None
        The most threads. None means the default: the variable TPAILLIER_WORKERS if it is set, or else one thread
        for each core that the process may use.
    """
    if count is not None and (isinstance(count, bool) or not isinstance(count, Integral) or count < 1):
        raise InputError(f"workers must be a whole number from 1 up, or None for every core; got {count!r}")
    token = _limit.set(None if count is None else int(count))
    try:
        yield
    finally:
        _limit.reset(token)


def worker_count() -> int:
    """The thread limit: that of the enclosing `workers` block, else TPAILLIER_WORKERS, else every core."""
    if limit := _limit.get():
        return limit
    if text := os.environ.get("TPAILLIER_WORKERS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"TPAILLIER_WORKERS must be a whole number from 1 up, or unset; got {text!r}")
        return int(text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def batches(count: int, lanes: int, nanoseconds: float) -> list[range]:
    """Cut range(count) into tasks of whole groups of `lanes` items, where a group takes about that long."""
    groups, threads = -(-count // lanes), worker_count()
    total = groups * nanoseconds
    rounds = 1 + int(total / (threads * LONGEST_TASK))
    tasks = min(groups, threads * rounds, 1 + int(total / SHORTEST_TASK))
    return [range(i * groups // tasks * lanes, min((i + 1) * groups // tasks * lanes, count)) for i in range(tasks)]


def spread(work: Callable[[range], list[int]], tasks: list[range]) -> list[int]:
    """Join work(task) for all tasks, in order. After an error or Ctrl-C no further task is started."""
    count = min(worker_count(), len(tasks)) if len(tasks) > 1 else 1
    if count == 1:
        return [value for task in tasks for value in work(task)]

    results: list[list[int]] = [[] for _ in tasks]
    failures: list[BaseException] = []
    pending = iter(range(len(tasks)))
    lock = threading.Lock()

    def drain() -> None:
        try:
            while not failures:
                with lock:
                    index = next(pending, None)
                if index is None:
                    return
                results[index] = work(tasks[index])
        except BaseException as error:
            failures.append(error)

    started = []
    try:
        for _ in range(count - 1):
            thread = threading.Thread(target=drain, name="tpaillier-kernel", daemon=True)
            try:
                thread.start()
            except RuntimeError:  # The system has no thread to give; this one does the work.
                break
            started.append(thread)
        drain()
    except BaseException as error:
        failures.append(error)
    for thread in started:
        thread.join()
    if failures:
        raise failures[0]
    return [value for result in results for value in result]
