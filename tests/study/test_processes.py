"""Workers under an early Ctrl-C, and under Windows' limit."""

import signal
import sys

import pytest

from mmwfilter.study import processes as module


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signal masks")
def test_a_worker_cannot_be_interrupted_while_it_starts():
    with module.processes(2) as pool:  # a mask is inherited, so it held from the worker's start
        assert signal.SIGINT in pool.submit(signal.pthread_sigmask, signal.SIG_BLOCK, []).result()
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_an_interrupt_during_a_start_comes_after_it():
    reached, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), module._interrupts_put_off():
        signal.raise_signal(signal.SIGINT)
        reached.append(True)
    assert reached and signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_windows_gets_61_workers_at_most(monkeypatch):
    monkeypatch.setattr(module, "sys", type("Windows", (), {"platform": "win32"}))
    with module.processes(128) as pool:
        assert pool._max_workers == 61
