"""Timing and checking. Every environment that runs a trial imports this."""

import contextlib
import os
import re
import resource
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import psutil

Figure = dict[str, Any]
Meter = Callable[[], Figure]
"""Reads running totals: `cpu` in seconds, and where there is a link also `bytes`, and perhaps `rounds`."""
Result = TypeVar("Result")


class WrongResult(Exception):
    """A timed computation gave a wrong answer, so its time means nothing."""


class Unavailable(Exception):
    """The library cannot run here."""


def check(what: str, got: object, expected: object) -> None:
    if got != expected:
        raise WrongResult(f"{what} gave a wrong result")


def children_cpu() -> float:
    """User and system time of this process's descendants, whether running or ended."""
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    running = psutil.Process().children(recursive=True)
    return ended.ru_utime + ended.ru_stime + sum(sum(child.cpu_times()[:2]) for child in running)


def all_cpu() -> Figure:
    children = children_cpu()
    return {"cpu": time.process_time() + children}


def peak_memory(*processes: psutil.Process) -> int:
    """The most bytes that any one of them has had in memory."""
    statuses = "".join(Path(f"/proc/{process.pid}/status").read_text() for process in processes)
    return 1024 * max(map(int, re.findall(r"VmHWM:\s*(\d+)", statuses)))


class Stopwatch:
    """Each figure is a total for `count` values or rows."""

    def __init__(self, count: int, meter: Meter = all_cpu) -> None:
        self._count, self._meter = count, meter
        self._first = self._last = meter() | {"wall": time.perf_counter()}

    def lap(self) -> Figure:
        start, self._last = self._last, {"wall": time.perf_counter()} | self._meter()
        return self._since(start)

    def total(self) -> Figure:
        """All laps together."""
        return self._since(self._first)

    def _since(self, start: Figure) -> Figure:
        return {"count": self._count} | {name: self._last[name] - start[name] for name in start}


def timed(work: Callable[[], Result], count: int = 1, meter: Meter = all_cpu) -> tuple[Figure, Result]:
    watch = Stopwatch(count, meter)
    result = work()
    return watch.lap(), result


def mean(figures: list[Any]) -> Any:
    """The mean of each number in trees of one shape."""
    if isinstance(first := figures[0], dict):
        return {name: mean([figure[name] for figure in figures]) for name in first}
    return first if len(set(figures)) == 1 else statistics.mean(figures)


def total(figures: list[Figure]) -> Figure:
    """Parts of one piece of work, together."""
    return {name: first if name == "count" else sum(f[name] for f in figures) for name, first in figures[0].items()}


def typical_pass(passes: list[Figure]) -> Figure:
    """The first pass also picks the initial centres, and the last also delivers the result."""
    return mean(passes[1:-1] or passes[-1:])


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread, and the threads and processes that it starts, on one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
