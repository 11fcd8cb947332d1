"""Worker processes that give up their jobs as soon as their caller does."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection, wait
from typing import Any

from numba.core import event

_MOST_ON_WINDOWS = 61  # its limit on the handles that one call can wait for

_lifelines: list[Connection] = []  # in a worker, a pipe whose other end the caller holds open


def _start_worker(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's to answer
    _lifelines.append(lifeline)
    event.register("numba:compile", _BeforeCompiling())


def stop_if_abandoned() -> None:
    """Raise in a worker whose caller no longer waits. A long job calls this now and then."""
    if _lifelines and wait(_lifelines, timeout=0):
        raise CancelledError


class _BeforeCompiling(event.Listener):
    """A first job may spend a minute compiling, before it can look for its caller."""

    def on_start(self, event: event.Event) -> None:
        stop_if_abandoned()

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def _interrupts_put_off() -> Iterator[None]:
    """Keep Ctrl-C until the block ends. A process that starts in it never gets one."""
    caught: list[int] = []
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            handler = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
            undo.callback(signal.signal, signal.SIGINT, handler or signal.SIG_DFL)
        if sys.platform != "win32":
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if caught:
        signal.raise_signal(signal.SIGINT)


def _unless_abandoned(job: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    stop_if_abandoned()
    return job(*args, **kwargs)


class _Pool(ProcessPoolExecutor):
    """Workers start as jobs are submitted. One that Ctrl-C killed early would hang the pool."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        with _interrupts_put_off():
            return super().submit(_unless_abandoned, fn, *args, **kwargs)


@contextmanager
def processes(workers: int) -> Iterator[Executor | None]:
    """Yield a pool for work that holds the GIL, or None for one worker.

    After an error or Ctrl-C, a plain pool would first finish every job that it had handed out.
    Killing the workers instead can hang the pool on Python 3.11.
    """
    if workers == 1:
        yield None
        return
    workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
    context = multiprocessing.get_context("spawn")  # forking is unsafe once threads run
    lifeline, held = context.Pipe(duplex=False)
    try:
        with (
            lifeline,
            _Pool(workers, context, _start_worker, (lifeline,)) as pool,
            held,  # closes before the pool waits for its jobs
        ):
            yield pool
    except BrokenProcessPool:
        raise ChildProcessError(
            "a worker process died; it may have run out of memory or failed to import a "
            "tracker's module, or the script may lack if __name__ == '__main__' round its call; "
            "one job needs no workers"
        ) from None
