"""One of secr's objects as tables. Their layout is that which secr's help pages give for each class."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import Finding, Level, listing, refusal
from spatialcr.read.formats import values
from spatialcr.read.formats.headers import meanings_in, nightly_headers, plain
from spatialcr.read.formats.r_data import RValue
from spatialcr.read.formats.records import too_many, unique_headers
from spatialcr.read.formats.secr_text import NO_ANIMAL
from spatialcr.read.meaning.tags import is_a_tag, is_one_of_two_tags

_DETECTORS = {"multi": "multi", "single": "single", "proximity": "proximity", "count": "count", "capped": "proximity"}
_TELEMETRY = "telemetry"
_SIGHTINGS = {"Tu": "unmarked", "Tm": "marked but unidentified", "Tn": "unresolved"}


class Unsupported(Exception):
    """An object that is sound, but of a kind that has no tables here. The message says which."""


@dataclass
class Tables:
    """A study's, as far as it has them. ``source`` names its object in findings."""

    source: str
    detector: str | None = None
    traps: pd.DataFrame | None = None
    captures: pd.DataFrame | None = None
    effort: pd.DataFrame | None = None
    sessions: pd.DataFrame | None = None
    masks: dict[str, pd.DataFrame] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def note(self, level: Level, code: str, message: str) -> None:
        """Record a finding, once."""
        if (finding := Finding(level, code, message, self.source)) not in self.findings:
            self.findings.append(finding)

    @property
    def session_names(self) -> list[str]:
        """In R's order."""
        return [] if self.traps is None or "session" not in self.traps else [*pd.unique(self.traps["session"])]


def checksum(*frames: pd.DataFrame | None) -> str:
    """Equal for tables that have the same contents."""
    digest = hashlib.sha256()
    for frame in frames:
        if frame is not None:
            digest.update(repr([*frame.columns]).encode(errors="replace"))
            digest.update(pd.util.hash_pandas_object(frame, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def _row_names(frame: RValue, rows: int) -> Array:
    """R keeps the plain names 1 to n as NA and a count."""
    names = frame.words("row.names")
    return np.array(names if len(names) == rows and all(names) else [str(row + 1) for row in range(rows)], object)


def _would_be_misread(name: str, cells: Array, table: str) -> bool:
    """Whether a covariate's header has a meaning in one of our tables. In a mask, a habitat of 0 is no habitat."""
    word = plain(name)
    meanings = {word} if word in ("x", "y") else meanings_in([name])
    if table == "mask":
        is_no_class = meanings == {"habitat"} and (cells.dtype != object or not all(cells))
        return is_no_class or bool(meanings & {"x", "y", "lon", "lat", "session"})
    if table == "traps":
        return bool(meanings - {"habitat", "animal", "species", "fate", "status", "time"})
    return bool(meanings - {"species", "habitat", "start", "end", "role", "line"}) or is_one_of_two_tags(word)


def _covariates(owner: RValue, rows: int, table: str, tables: Tables) -> dict[str, Array]:
    items = owner.attributes["covariates"].items() if "covariates" in owner.attributes else []
    found = {}
    for name, (_, column) in zip(unique_headers([name for name, _ in items]), items):
        cells = column.numbers().ravel() if column.is_numeric else column.texts()
        if len(cells) == rows:
            found[name] = cells
        elif rows:
            message = f'covariate "{name}" has not one value for each row, and is left out.'
            tables.note("warning", "covariate-left-out", message)
    like_nights = nightly_headers([*found]) if table == "traps" else {}
    clashing = [name for name in found if name in like_nights or _would_be_misread(name, found[name], table)]
    if clashing:
        message = (
            f'covariate {listing(clashing, quoted=True)} would be read as something else, so it now ends in "_cov".'
        )
        tables.note("info", "covariate-renamed", message)
    return {f"{name}_cov" if name in clashing else name: cells for name, cells in found.items()}


def _points(frame: RValue) -> dict[str, Array]:
    columns = [column.numbers() for _, column in frame.items()[:2]] or [*frame.numbers().T]
    if len(columns) != 2 or columns[0].ndim != 1 or columns[0].shape != columns[1].shape:
        raise ValueError("it has no columns x and y")
    return dict(zip("xy", columns))


def _detector(traps: RValue, tables: Tables) -> tuple[str, Array]:
    """Our name for its detectors, and for each occasion that has a type of its own, whether that is telemetry."""
    kinds = traps.words("detector") or ["multi"]
    distinct = [kind for kind in dict.fromkeys(kinds) if kind != _TELEMETRY]
    if unknown := [kind for kind in distinct if kind not in _DETECTORS] or ([] if distinct else [_TELEMETRY]):
        raise Unsupported(
            f"its detectors are of type {listing(unknown, quoted=True)}, and only point traps and cameras are read"
        )
    if len(distinct) > 1:
        raise Unsupported(f"its detectors change between occasions, as {listing(distinct, quoted=True)}")
    if distinct == ["capped"]:
        tables.note(
            "warning", "detector-changed", 'its "capped" detectors are taken as "proximity", which is near to it.'
        )
    return _DETECTORS[distinct[0]], np.array(kinds) == _TELEMETRY


def _traps(traps: RValue, tables: Tables) -> tuple[pd.DataFrame, Array | None]:
    """The table, and the usage as traps × occasions."""
    points = _points(traps)
    count = len(points["x"])
    if count > limits.TRAPS:
        raise too_many(tables.source, "traps", limits.TRAPS)
    names = _row_names(traps, count)
    if len({*values.identifiers(names)}) < count or values.is_missing(names).any():
        tables.note("info", "traps-renamed", "its traps' names are not distinct, so they are numbered instead.")
        names = np.array([str(row + 1) for row in range(count)], object)
    usage = traps.attributes.get("usage")
    if usage is None or usage.kind == "NILVALUE":
        effort = None
    else:
        effort = (
            np.column_stack([column.numbers() for _, column in usage.items()]) if usage.items() else usage.numbers()
        )
        effort = effort.reshape(count, -1)
    if traps.attributes.get("timevaryingcov"):
        tables.note(
            "warning",
            "covariate-left-out",
            "its covariates that vary in time are now plain columns, one for each time.",
        )
    return pd.DataFrame({"trap": names, **points, **_covariates(traps, count, "traps", tables)}), effort


def _effort(names: Array, usage: Array, tables: Tables) -> pd.DataFrame:
    if usage.size > limits.EFFORT_ROWS:
        raise too_many(tables.source, "values of usage", limits.EFFORT_ROWS)
    trap, occasion = np.indices(usage.shape).reshape(2, -1)
    return pd.DataFrame({"trap": names[trap], "occasion": occasion + 1, "effort": usage.ravel()})


def _detections(history: Array, traps: int) -> tuple[Array, Array, Array, Array]:
    """The animal, occasion and trap of each cell that has detections, and their number, which is negative for a death.

    Before secr 3, traps that hold animals had a matrix of animals × occasions, with the trap's number in each cell.
    """
    if (
        np.isnan(history).any()
        or (history != np.round(history)).any()
        or np.abs(history).max(initial=0) > limits.CAPTURE_ROWS
    ):
        raise ValueError("its histories are not whole numbers")
    if history.ndim == 2 and np.abs(history).max(initial=0) <= traps:
        animal, occasion = np.nonzero(history)
        cells = history[animal, occasion].astype(int)
        return animal, occasion, np.abs(cells) - 1, np.sign(cells)
    if history.ndim != 3 or history.shape[2] != traps:
        raise ValueError("its histories do not fit its traps")
    animal, occasion, trap = np.nonzero(history)
    return animal, occasion, trap, history[animal, occasion, trap].astype(int)


def _tags(capthist: RValue, animals: int, tables: Tables) -> Array:
    dimnames = capthist.attributes["dimnames"].items() if "dimnames" in capthist.attributes else []
    tags = dimnames[0][1].texts() if dimnames else np.empty(0, object)
    if len({*values.identifiers(np.array([tag.strip() for tag in tags], object))}) != animals or len(tags) != animals:
        if len(tags):
            tables.note("warning", "animals-renamed", "some animals share a name, so all are numbered instead.")
        return np.array([str(row + 1) for row in range(animals)], object)
    if odd := [tag for tag in tags if not is_a_tag(tag)]:
        message = f'animal {listing(odd, quoted=True)} would be read as having no tag, so it now starts with "id ".'
        tables.note("info", "animals-renamed", message)
    return np.array([f"id {tag.replace('|', '/')}" if tag in odd else tag for tag in tags], object)


def _note_sightings(capthist: RValue, tables: Tables) -> None:
    kinds = [kind for name, kind in _SIGHTINGS.items() if name in capthist.attributes]
    if kinds or "0" in capthist.attributes["traps"].words("markocc"):
        left_out = f"Its counts of {listing(kinds)} animals are left out. " if kinds else ""
        message = (
            f"it is a mark-resight study. {left_out}An estimate from these tables is of the animals that can be "
            "identified, and not of all."
        )
        tables.note("warning", "sightings-left-out", message)


def _one_session(capthist: RValue, tables: Tables) -> tuple[pd.DataFrame, pd.DataFrame, Array | None, int]:
    """Its traps, its captures, its usage if it has any, and its number of occasions."""
    if "traps" not in capthist.attributes or capthist.attributes["traps"].kind == "NILVALUE":
        raise Unsupported("it has no traps, so its histories are not spatial")
    detector, is_telemetry = _detector(capthist.attributes["traps"], tables)
    if tables.detector not in (None, detector):
        raise Unsupported(f'its sessions have both "{tables.detector}" and "{detector}" detectors')
    tables.detector, history = detector, capthist.numbers()
    traps, usage = _traps(capthist.attributes["traps"], tables)
    animal, occasion, trap, count = _detections(history, len(traps))
    occasions = history.shape[1]
    if usage is not None and usage.shape[1] != occasions:
        raise ValueError(f"its usage is for {usage.shape[1]} occasions, and its histories for {occasions}")
    if is_telemetry.any():  # It has the last occasion and the last detector to itself.
        tables.note("warning", "telemetry-left-out", "its telemetry fixes are left out.")
        occasions, traps, is_trapped = int((~is_telemetry).sum()), traps[:-1], ~is_telemetry[occasion]
        animal, occasion, trap, count = (own[is_trapped] for own in (animal, occasion, trap, count))
        usage = None if usage is None else usage[:-1, :occasions]
    if never := len(history) - len({*animal}):
        tables.note("warning", "empty-history", f"{never} animals were never detected, and are left out.")
    if np.abs(count).sum() > limits.CAPTURE_ROWS:
        raise too_many(tables.source, "captures", limits.CAPTURE_ROWS)
    _note_sightings(capthist, tables)
    cell = np.repeat(np.arange(len(count)), np.abs(count))
    columns = {
        "animal": _tags(capthist, len(history), tables)[animal],
        "occasion": occasion + 1,
        "trap": traps["trap"].to_numpy()[trap],
        "fate": np.where(count < 0, "dead", "released"),
        **{name: cells[animal] for name, cells in _covariates(capthist, len(history), "captures", tables).items()},
    }
    captures = pd.DataFrame(columns).iloc[cell].sort_values("occasion", kind="stable")
    return traps, captures, usage, occasions


def _joined(frames: dict[str, pd.DataFrame], has_sessions: bool) -> pd.DataFrame:
    table = pd.concat([frame for frame in frames.values() if len(frame)] or [*frames.values()], ignore_index=True)
    if has_sessions:
        table.insert(0, "session", np.repeat(np.array([*frames], object), [len(frame) for frame in frames.values()]))
    return table


def _by_session(value: RValue) -> dict[str, RValue]:
    """A list's elements by their names, or the object itself under its own session's name."""
    if "data.frame" in value.classes or value.kind != "VEC" or "x" in value.words("names"):
        return {next(iter(value.words("session")), "") or "1": value}
    names = [name.strip() or str(place + 1) for place, (name, _) in enumerate(value.items())]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{name} ({place + 1})" for place, name in enumerate(names)]
    if not names:
        raise ValueError("it has no sessions")
    return dict(zip(names, (one for _, one in value.items())))


def of_capthist(capthist: RValue, source: str) -> Tables:
    """A study of one session or many. Raises Unsupported, or ValueError for an object that is not as secr makes it."""
    tables = Tables(source)
    sessions = {name: _one_session(one, tables) for name, one in _by_session(capthist).items()}
    has_usage = any(usage is not None for _, _, usage, _ in sessions.values())
    captures, efforts = {}, {}
    for name, (traps, own, usage, occasions) in sessions.items():
        captures[name] = own
        if has_usage:
            every_night = np.ones((len(traps), occasions))
            efforts[name] = _effort(traps["trap"].to_numpy(), every_night if usage is None else usage, tables)
        elif not len(own) or own["occasion"].min() > 1 or own["occasion"].max() < occasions:
            nights = pd.DataFrame(
                {"animal": NO_ANIMAL, "occasion": sorted({1, occasions} - {*own["occasion"]}), "trap": ""}
            )
            captures[name] = pd.concat([own, nights]) if len(own) else nights
    tables.traps = _joined({name: own[0] for name, own in sessions.items()}, has_sessions=True)
    tables.captures = _joined(captures, has_sessions=True)
    tables.effort = _joined(efforts, has_sessions=True) if has_usage else None
    intervals = capthist.attributes.get("intervals")
    if intervals is not None and intervals.is_numeric and 0 < intervals.numbers().size == len(sessions) - 1:
        tables.sessions = pd.DataFrame({"session": [*sessions], "time": np.append(0, np.cumsum(intervals.numbers()))})
    return tables


def of_traps(value: RValue, source: str) -> Tables:
    """A layout that has no captures."""
    tables, layouts, efforts = Tables(source), {}, {}
    for name, one in _by_session(value).items():
        tables.detector = _detector(one, tables)[0]
        layouts[name], usage = _traps(one, tables)
        if usage is not None:
            efforts[name] = _effort(layouts[name]["trap"].to_numpy(), usage, tables)
    tables.traps = _joined(layouts, has_sessions=len(layouts) > 1)
    tables.effort = _joined(efforts, has_sessions=len(layouts) > 1) if efforts else None
    return tables


def of_mask(value: RValue, tables: Tables) -> dict[str, pd.DataFrame]:
    """The cells of each of its sessions. Findings go to ``tables``."""
    found = {}
    for name, one in _by_session(value).items():
        if "linearmask" in one.classes:
            raise Unsupported("it is a mask along lines, and only masks of square cells are read")
        points = _points(one)
        if len(points["x"]) > limits.MASK_CELLS:
            raise refusal("too-large", f"it has over {limits.MASK_CELLS:,} cells, which is the limit.", tables.source)
        found[name] = pd.DataFrame({**points, **_covariates(one, len(points["x"]), "mask", tables)})
    return found


def mask_table(cells: dict[str, pd.DataFrame], sessions: list[str]) -> pd.DataFrame:
    """A list of masks has its study's sessions in their order, whatever its own names are."""
    if len(cells) == len(sessions):
        cells = dict(zip(sessions, cells.values()))
    if len({*map(checksum, cells.values())}) == 1:
        return next(iter(cells.values()))
    return _joined(cells, has_sessions=True)
