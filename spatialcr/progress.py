"""How long work tells a front where it is, and what stops it."""

import signal
from collections.abc import Callable

Progress = Callable[[float, str], None]
"""Called with the share done, from 0 to 1, and a few words on the current step."""
STOPPING_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))
"""Ctrl-C, a request to end, and a terminal that was closed. Windows lacks the last."""


def silent(fraction: float, message: str) -> None:
    """Ignore progress."""


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """Map a step's own 0 to 1 onto its stretch of the whole."""
    return lambda fraction, message: progress(start + (end - start) * fraction, message)


def never_falling(progress: Progress) -> Progress:
    """A step that starts again, or that runs beside another, does not take the bar back."""
    highest = 0.0

    def rising(fraction: float, message: str) -> None:
        nonlocal highest
        highest = max(highest, fraction)
        progress(highest, message)

    return rising
