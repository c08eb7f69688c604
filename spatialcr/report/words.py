"""Numbers and names as people read them."""

import math


def figure(value: float | None) -> str:
    """Two decimals, or three significant digits for a small number.

    >>> figure(13.5136), figure(0.004567), figure(None)
    ('13.51', '0.00457', '')
    """
    if value is None:
        return ""
    return f"{value:.{2 if value == 0 else min(max(2, 2 - math.floor(math.log10(abs(value)))), 8)}f}"


def interval(lower: float | None, upper: float | None) -> str:
    """Confidence limits."""
    return "" if lower is None or upper is None else f"{figure(lower)} to {figure(upper)}"


def session_title(session: str, group: str | None) -> str:
    """A heading for a session, or one group in it."""
    return f"Session {session}" if group is None else f"Session {session}, {group}"
