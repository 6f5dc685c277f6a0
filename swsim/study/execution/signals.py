"""Ctrl-C and other requests to stop: which process and thread hears them, and when."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from typing import TypeVar

from swsim.scenario.r_functions import stop_r

_Result = TypeVar("_Result")


def interruptible(work: Callable[[], _Result]) -> _Result:
    """Do `work` on another thread. Python handles no signal while a thread is in compiled code."""
    outcome: Future[_Result] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=copy_context().run, args=[attempt], daemon=True).start()
    while not wait([outcome], timeout=0.2).done:  # the system may give the signal to that thread
        pass
    return outcome.result()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until the block ends, for steps that must not be left half done.

    A process that starts in the block never hears Ctrl-C, even while it is still importing.
    """
    with ExitStack() as afterwards:
        heard: list[int] = []
        afterwards.callback(_repeat_first, heard)
        if threading.current_thread() is threading.main_thread():  # no other is interrupted
            for number in (signal.SIGINT, signal.SIGTERM):
                handler = signal.getsignal(number)
                if callable(handler):
                    afterwards.callback(signal.signal, number, handler)
                    signal.signal(number, lambda number, _: heard.append(number))
        if os.name == "posix":  # a new process inherits the mask, but not the handlers
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            afterwards.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def _repeat_first(heard: list[int]) -> None:
    if heard:
        signal.raise_signal(heard[0])


def leave_stopping_to(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        wait_for_the_end_of(parent)
        stop_r()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def wait_for_the_end_of(parent: int) -> None:
    if sys.platform == "win32":  # where a process keeps its parent's number after the parent ends
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
