"""Turns Ctrl-C and SIGTERM into one exception, so that unfinished output is removed.

A compiled library may swallow that exception, or turn it into another. So the signal is also remembered.
"""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_received: list[int] = []


class Interrupted(Exception):
    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def interruptible() -> Iterator[None]:
    def stop(number: int, _: object) -> None:
        _received.append(number)
        raise KeyboardInterrupt

    def show_unless_stopping(unraisable: Any) -> None:
        if not _received:
            hook(unraisable)

    numbers = [own for own in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(own) != signal.SIG_IGN]
    handlers = {number: signal.signal(number, stop) for number in numbers}
    hook, sys.unraisablehook = sys.unraisablehook, show_unless_stopping
    try:
        yield
    except BaseException as error:
        if _received or isinstance(error, KeyboardInterrupt):
            raise Interrupted(_received[0] if _received else signal.SIGINT) from None
        raise
    finally:
        sys.unraisablehook = hook
        for number, handler in handlers.items():
            signal.signal(number, handler)
        _received.clear()


def stop_if_asked() -> None:
    if _received:
        raise KeyboardInterrupt
