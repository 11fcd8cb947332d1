"""Sharing work among threads. The kernels release the GIL, so threads use all cores."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ContextDecorator
from functools import cache, cached_property
from typing import Any

from mmwfilter import _checks as check


def count_jobs(jobs: int | None) -> int:
    """Return the threads to use: `jobs`, or by default one per core that this process may use."""
    if jobs is not None:
        return check.count("jobs", jobs, high=1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads that stay, as starting them would slow a short run. A fork gets its own."""
    return ThreadPoolExecutor(1024, thread_name_prefix="mmwfilter")


def share_out(work: Callable[[int], None], pieces: int, jobs: int) -> None:
    """Call ``work(i)`` for each piece, on `jobs` threads of which the caller's is one."""
    waiting = iter(range(pieces))

    def drain() -> None:
        for piece in waiting:
            work(piece)

    helpers = [_pool(os.getpid()).submit(drain) for _ in range(min(jobs, pieces) - 1)]
    try:
        drain()
    finally:
        list(waiting)  # after an error or Ctrl-C, start no more
        wait(helpers)
    for helper in helpers:
        helper.result()


class _OneBlasThread(ContextDecorator):
    """Keeps BLAS to one thread while any caller is inside.

    A slot's matrices are small. More threads gain nothing, and on a busy machine they wait for each
    other for many times the slot's own time.
    """

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0
        self._limited: list[tuple[Any, int]] = []  # libraries, with the threads that they had

    @cached_property
    def _libraries(self) -> list[Any]:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas").lib_controllers

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limited = [(b, n) for b in self._libraries if (n := b.get_num_threads()) != 1]
                for library, _ in self._limited:
                    library.set_num_threads(1)
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            for library, threads in [] if self._callers else self._limited:
                library.set_num_threads(threads)


one_blas_thread = _OneBlasThread()
