"""Long work: a line on the terminal while it lasts, and a Ctrl-C that takes effect at once."""

import contextlib
import itertools
import signal
import sys
import threading
import time
from collections.abc import Iterator

_TICK = 0.25


@contextlib.contextmanager
def working(task: str) -> Iterator[None]:
    """Show `task` and the seconds spent on standard error, if that is a terminal.

    Nothing may be written to a file meanwhile, since Ctrl-C ends the process without clean-up.
    """
    done = threading.Event()
    ticker = threading.Thread(target=_tick, args=(task, done), daemon=True)
    ticker.start()
    try:
        with _interruptible():
            yield
    finally:
        done.set()
        ticker.join()


def _tick(task: str, done: threading.Event) -> None:
    if not sys.stderr.isatty():
        return
    start, line = time.monotonic(), ""
    for mark in itertools.cycle("|/-\\"):
        if done.wait(_TICK):
            break
        line = f"{mark} {task} ({time.monotonic() - start:.0f} s)"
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
