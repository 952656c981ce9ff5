"""Runs GIL-free kernels on several threads.

Numba's own pools are avoided: depending on the platform they abort when entered from two Python
threads, or after a fork.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numba

_local = threading.local()
_pool: ThreadPoolExecutor


def _start_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="pvsqa")


_start_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_pool)  # threads do not survive a fork


def thread_count() -> int:
    """Threads that a kernel may use: ``NUMBA_NUM_THREADS``, by default the available cores."""
    return 1 if getattr(_local, "single", False) else int(numba.config.NUMBA_NUM_THREADS)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep kernels called from this thread on this thread, as an executor's workers must."""
    before = getattr(_local, "single", False)
    _local.single = True
    try:
        yield
    finally:
        _local.single = before


def run_in_ranges(function: Callable[..., Any], count: int, *args: Any, grain: int = 1) -> None:
    """Call ``function(start, stop, *args)`` on ranges that cover ``range(count)``, in parallel.

    A thread gets at least ``grain`` items. The outcome must not depend on where the ranges split.
    """
    parts = min(thread_count(), count // max(grain, 1))
    if parts <= 1:
        function(0, count, *args)
        return
    edges = [count * part // parts for part in range(parts + 1)]
    others = [_pool.submit(function, edges[k], edges[k + 1], *args) for k in range(1, parts)]
    try:
        function(0, edges[1], *args)
        for part, future in enumerate(others, 1):
            if future.cancel():  # the pool is busy, perhaps with the very call that led here
                function(edges[part], edges[part + 1], *args)
    finally:
        started = [future for future in others if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
