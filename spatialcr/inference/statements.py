"""Trends and contrasts in plain sentences, which every front shows as they are."""

from __future__ import annotations

from spatialcr import thresholds
from spatialcr.results.rows import Change, Contrast, Measure, Trend

_SUBJECTS = {"density": "density", "catch rate": "the catch rate, an index,"}


def _percent(ratio: float) -> str:
    change = abs(100 * (ratio - 1))
    return f"{change:.1f}%" if change < 1 else f"{change:,.0f}%"


def _signed(ratio: float) -> str:
    return f"{'a fall' if ratio < 1 else 'a rise'} of {_percent(ratio)}"


def _span(lower: float, upper: float) -> str:
    """The limits of a change that is clear, with the smaller first."""
    return " to ".join(map(_percent, (upper, lower) if upper < 1 else (lower, upper)))


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def of_a_trend(trend: Trend) -> str:
    """It claims a direction only if its interval leaves out no change."""
    place = trend.habitat or trend.region
    subject = f"in {place}, {_SUBJECTS[trend.of]}" if place else _SUBJECTS[trend.of]
    if trend.lower < 1 < trend.upper:
        range_ = f"between {_signed(trend.lower)} and {_signed(trend.upper)} a year"
        return _capitalised(f"{subject} shows no clear trend over {trend.years} years: the change is {range_}.")
    verb, size = "falling" if trend.upper < 1 else "rising", _percent(trend.ratio_per_year)
    return _capitalised(
        f"{subject} is {verb} by {size} a year ({_span(trend.lower, trend.upper)}), over {trend.years} years."
    )


def of_the_total(ratio_per_year: float) -> str:
    """What follows a trend that the grids do not share."""
    return f"That is for a typical grid, and the grids differ: their total shows {_signed(ratio_per_year)} a year."


def without_a_trend(years: int, change: Change | None, of: Measure, labels: dict[str, str]) -> str:
    """``labels`` has what people call the periods, where that is not their name."""
    if not years:
        text = "No trend can be told, since the sessions have no dates or years."
    elif years < thresholds.FEWEST_YEARS_FOR_A_TREND:
        text = f"Too few years to tell a trend: {years}, where {thresholds.FEWEST_YEARS_FOR_A_TREND} are needed."
    else:
        text = "No trend can be told: there are too few animals, or the time of year changes along with the years."
    if change is None:
        return text
    first, last = (labels.get(period, period) for period in (change.earlier_period, change.period))
    is_a_count = first.isdecimal() and len(first) < 4
    start = f"From {'period ' if is_a_count else ''}{first} to {last}, {_SUBJECTS[of]}"
    if change.lower < 1 < change.upper:
        return f"{text} {start} changed by between {_signed(change.lower)} and {_signed(change.upper)}."
    verb = "fell" if change.upper < 1 else "rose"
    return f"{text} {start} {verb} by {_percent(change.ratio)} ({_span(change.lower, change.upper)})."


def _ratio_text(ratio: float | None) -> str:
    """Two decimals, or two digits of a small ratio."""
    return "" if ratio is None else f"{ratio:.2f}" if ratio >= 0.1 else f"{ratio:.2g}"


def of_a_contrast(contrast: Contrast, subject: str | None = None) -> str:
    """An interaction of two names is a difference between two changes. A rate needs its ``subject`` in words."""
    names, levels, references = (text.split(":") for text in (contrast.term, contrast.level, contrast.reference))
    limits = (
        "with no interval"
        if contrast.lower is None
        else f"{_ratio_text(contrast.lower)} to {_ratio_text(contrast.upper)}"
    )
    times, subject = f"{_ratio_text(contrast.ratio)} times", subject or _SUBJECTS[contrast.of]
    if len(names) == 1:
        text = f"{subject} where {names[0]} is {contrast.level} is {times} that where it is {contrast.reference}"
    elif len(names) == len(levels) == len(references) == 2:
        arm, time = (1, 0) if names[0] == "after" or references[0].casefold().startswith(("before", "pre")) else (0, 1)
        start = f"{names[time]} = {references[time]}" if references[time][0].isdecimal() else references[time]
        text = (
            f"from {start} to {levels[time]}, {subject} where {names[arm]} is {levels[arm]} changed by a factor of "
            f"{_ratio_text(contrast.ratio)} against where it is {references[arm]}"
        )
    else:
        text = f"the interaction {contrast.term}, at {contrast.level} against {contrast.reference}, is {times}"
    is_unclear = contrast.lower is not None and contrast.upper is not None and contrast.lower < 1 < contrast.upper
    return _capitalised(f"{text} ({limits}){', so no difference is shown' * is_unclear}.")
