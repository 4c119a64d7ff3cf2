"""Long work: a line on the terminal while it lasts, and a Ctrl-C that takes effect at once."""

import contextlib
import itertools
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

_TICK, _BAR = 0.25, 30


@contextlib.contextmanager
def working(task: str) -> Iterator[Callable[[int, int], None]]:
    """Show `task` and the seconds spent on standard error, if that is a terminal.

    Calling what it yields with the steps done and their total adds a progress bar.
    Nothing may be written to a file meanwhile, since Ctrl-C ends the process without clean-up.
    """
    done, shown = threading.Event(), task

    def advance(steps: int, total: int) -> None:
        nonlocal shown
        shown = f"{task} [{'#' * (_BAR * steps // total):.<{_BAR}}] {steps:,} of {total:,}"

    ticker = threading.Thread(target=_tick, args=(lambda: shown, done), daemon=True)
    ticker.start()
    try:
        with _interruptible():
            yield advance
    finally:
        done.set()
        ticker.join()


def _tick(task: Callable[[], str], done: threading.Event) -> None:
    if not sys.stderr.isatty():
        return
    start, line = time.monotonic(), ""
    for mark in itertools.cycle("|/-\\"):
        if done.wait(_TICK):
            break
        line = f"{mark} {task()} ({time.monotonic() - start:.0f} s)"
        print("\r" + line, end="", file=sys.stderr, flush=True)
    if line:
        print("\r" + " " * len(line) + "\r", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Leave Ctrl-C to the system: Python's handler would wait for the compiled code to end."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
