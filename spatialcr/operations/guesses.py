"""A plan's guesses, taken from the user's own earlier estimate."""

from __future__ import annotations

import math
from contextlib import suppress
from statistics import fmean, median_low
from typing import Any

from spatialcr.errors import Finding, listing, refusal
from spatialcr.notices import as_reported, inherited, notices
from spatialcr.operations.records import Record
from spatialcr.operations.trials import PlanOptions
from spatialcr.read.meaning import spellings
from spatialcr.wording import named

Row = dict[str, Any]
_NEEDED = ("density", "sigma", "g0")
_LATEST_PERIODS = 3
"""A plan starts from where the population is now, and one period alone may have been odd."""


def _cv(*sds: float) -> float:
    return min(math.sqrt(math.expm1(min(sum(sd**2 for sd in sds), 10))), 2.0)


def _group(record: Record, wanted: list[str]) -> str | None:
    groups = list(dict.fromkeys(row["group"] for row in record.rows("estimates")))
    names = [*filter(None, groups)]
    found = [*spellings.matching(wanted, names).values()] if wanted else groups
    if len(found) != 1 or (wanted and found[0] is None):
        choice = (
            f"Give {named('group')} one of {listing(names, quoted=True)}." if names else "It has no group to choose."
        )
        raise refusal("unknown-group", f"{named('from_')} plans for one group that has an estimate. {choice}")
    return found[0]


def _detection(rows: list[Row]) -> dict[str, float]:
    """The mean over the sessions that have a half-normal fit, which is the shape that a plan assumes."""
    details = [row["details"] for row in rows if "halfnormal" in str(row["details"].get("detection"))]
    details = [own for own in details if "sigma_m" in own and ("g0" in own or "lambda0" in own)]
    if not details:
        return {}
    g0 = [own["g0"]["estimate"] if "g0" in own else -math.expm1(-own["lambda0"]["estimate"]) for own in details]
    return {"sigma": fmean(own["sigma_m"]["estimate"] for own in details), "g0": min(max(fmean(g0), 0.001), 0.99)}


def _variation(record: Record, group: str | None) -> dict[str, float]:
    """Years and visits are taken about the trend, so a fit with none does not give them."""
    sds = {row["term"]: row["sd"] for row in record.rows("variation") if row["group"] == group}
    found = {"grid_cv": _cv(sds["grid"])} if "grid" in sds else {}
    for row in record.rows("trends"):
        if (row["group"], row["habitat"], row["region"], row["of"]) == (group, None, None, "density"):
            found.update(year_cv=_cv(row["sd_of_years"]), visit_cv=_cv(row["sd_of_visits"]))
    return found


def _warnings(record: Record, group: str | None) -> list[Finding]:
    """What was in doubt about the estimate is in doubt about the guesses."""
    keys = ("level", "code", "message", "source", "session", "group", "made_by")
    rows = [row for row in record.rows("findings") if row["level"] != "info" and row["group"] in (None, group)]
    found = [
        Finding(**{key: row[key] for key in keys if key in row}, rows=(*row["rows"],))
        for row in rows
        if not row.get("aside")
    ]
    return [inherited(as_reported(notice.finding)) for notice in notices(found)]


def _estimates(record: Record, group: str | None) -> list[Row]:
    rows = [row for row in record.rows("estimates") if row["group"] == group]
    return [row for row in rows if row["recommended"]] or [row for row in rows if row["method"].startswith("secr")]


def _densities(record: Record, group: str | None) -> dict[str | None, float]:
    """Of each class of habitat, and (None) of all together. A class that was excluded has none."""
    estimates = _estimates(record, group)
    means = [row for row in record.rows("period_means") if row["group"] == group] if estimates else []
    found = dict.fromkeys(record.document["options"].get("exclude_habitat") or [], 0.0)
    for habitat in dict.fromkeys(row["habitat"] for row in [*means, *estimates]):
        latest = [row for row in means if row["habitat"] == habitat][-_LATEST_PERIODS:]
        rows = latest or [row for row in estimates if row["habitat"] == habitat]
        found[habitat] = fmean(row["density_per_ha"] for row in rows)
    return found


def _found_in(record: Record, group: str | None) -> dict[str, Any]:
    rows = [row for row in _estimates(record, group) if row["habitat"] is None]
    found: dict[str, Any] = {**_detection(rows), **_variation(record, group)}
    if rows:
        found["density"] = [str(_densities(record, group)[None])]
    if nights := [row["occasions"] for row in record.rows("sessions")]:
        found["nights"] = min(median_low(nights), 500)
    if record.document["options"].get("detector", "multi") != "multi":
        found["detector"] = record.document["options"]["detector"]
    return found


def _was_set(options: PlanOptions, name: str) -> bool:
    """A sigma that the user typed stays, even if it is the usual guess."""
    return name in options.model_fields_set and getattr(options, name) != []


class Guesses:
    """``options`` are the user's, with the rest from their result. Raises InputError if that lacks any."""

    def __init__(self, options: PlanOptions) -> None:
        record, found = Record.read(options.from_), None
        if record.operation == "estimate":
            with suppress(KeyError, TypeError, AttributeError):
                group = _group(record, options.group)
                self._by_class = {} if _was_set(options, "density") else _densities(record, group)
                found, warnings = _found_in(record, group), _warnings(record, group)
        if found is None:
            raise refusal("unreadable", f'{named("from_")} needs the whole result of "estimate".')
        taken = {name: value for name, value in found.items() if not _was_set(options, name)}
        if lacking := [name for name in _NEEDED if name not in found and not _was_set(options, name)]:
            message = (
                f"The result has no half-normal spatial fit to plan from. Give {listing(map(named, lacking))} yourself."
            )
            raise refusal("no-plan", message)
        shown = ["the density"] * ("density" in taken)
        shown += [f"{named(name)} {one:.3g}" for name, one in taken.items() if name not in ("density", "detector")]
        gave = Finding("info", "guesses-taken", f"the earlier result gave {', '.join(shown) or 'nothing new'}.")
        self.options, self.findings = PlanOptions.checked({**dict(options), **taken}), [gave, *warnings]

    def on_a_map(self, classes: list[str]) -> PlanOptions:
        """The options, with each class at the density that it was found to have, or else at that of all together."""
        known = spellings.matching(classes, [*filter(None, self._by_class)])
        if not any(own and self._by_class[own] for own in known.values()):
            return self.options
        densities = [f"{name}={self._by_class[own]}" for name, own in known.items()]
        return PlanOptions.checked({**dict(self.options), "density": densities})
