"""A study's sessions made ready to follow animals from one to the next: each on one grid, each animal in one group."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import Finding, listing, refusal
from spatialcr.geometry.stations import components
from spatialcr.study.names import natural_key
from spatialcr.study.series import commonest
from spatialcr.study.session import UNKNOWN_TRAP, Session, animals_of, captures_of
from spatialcr.study.study import Study
from spatialcr.wording import named

_MOST_ON_SEVERAL_GRIDS = 0.1
_MOST_IN_SEVERAL_GROUPS, _FEW = 0.45, 5


def _grids_of_captures(session: Session) -> Array:
    """A capture at an unknown station is on the grid where its animal was most often caught, if there is one."""
    captures = session.captures
    known = np.append(session.traps.covariates["grid"], "")[captures.trap]
    return np.where(captures.trap == UNKNOWN_TRAP, commonest(captures.animal, known), known)


def _share_on_several_grids(sessions: list[Session]) -> float:
    """Of the animals that were caught more than once in a session."""
    recaught = crossed = 0
    for session in sessions:
        grids = pd.Series(_grids_of_captures(session)).groupby(session.captures.animal)
        recaught += int((grids.size() > 1).sum())
        crossed += int((grids.nunique() > 1).sum())
    return crossed / max(recaught, 1)


def _on_each_grid(session: Session, findings: list[Finding]) -> list[Session]:
    if len(session.traps.grids) < 2:
        return [session]
    grid_of_capture, parts = _grids_of_captures(session), []
    if left_out := int((grid_of_capture == "").sum()):
        message = f"{left_out} captures are on no known grid, and are left out. Give each its trap, and that its grid."
        findings.append(Finding("warning", "unknown-station", message, session=session.name, group=session.group))
    for grid in session.traps.grids:
        own = session.with_captures(grid_of_capture == grid)
        parts.append(replace(own.on_traps(session.traps.covariates["grid"] == grid, with_unlocated=True), grid=grid))
    return parts


def _as_one_grid(sessions: list[Session]) -> list[Session]:
    """Grids that were ever trapped together get one name, whichever of them a session had."""
    of_session = [session.traps.grids if len(session.traps.grids) > 1 else [session.grid] for session in sessions]
    names = sorted({name for own in of_session for name in own}, key=natural_key)
    number = {name: position for position, name in enumerate(names)}
    site = components(np.array([(number[own[0]], number[name]) for own in of_session for name in own]), len(names))
    labels = {one: listing(np.array(names)[site == one]) for one in np.unique(site)}
    return [replace(session, grid=labels[site[number[own[0]]]]) for session, own in zip(sessions, of_session)]


def _with_one_grid_each(sessions: list[Session], findings: list[Finding]) -> list[Session]:
    together = [session for session in sessions if len(session.traps.grids) > 1]
    if _share_on_several_grids(together) > _MOST_ON_SEVERAL_GRIDS:
        message = "Many animals were caught on more than one grid, so grids that were trapped together count as one."
        findings.append(Finding("info", "grids-joined", message))
        return _as_one_grid(sessions)
    return [part for session in sessions for part in _on_each_grid(session, findings)]


def _regrouped(of_one_visit: list[Session], groups: Array) -> list[Session]:
    """The sessions of one grid and time, one for each group, with their animals put into other groups."""
    animals, captures = animals_of(of_one_visit), captures_of(of_one_visit)
    whole = replace(of_one_visit[0], animals=animals, captures=captures)
    return [replace(whole.with_captures(groups[captures.animal] == one.group), group=one.group) for one in of_one_visit]


def _with_one_group_each(sessions: list[Session], findings: list[Finding]) -> list[Session]:
    """An animal that changed its group would seem to die in one and be born in another.

    Where several tags are on two groups at once, each group has its own series of numbers, and none is moved.
    """
    counts = [len(session.animals) for session in sessions]
    seen = pd.DataFrame(
        {
            "place": np.repeat(np.arange(len(sessions)), counts),
            "name": np.repeat([session.name for session in sessions], counts),
            "grid": np.repeat([session.grid for session in sessions], counts),
            "group": np.repeat(np.array([session.group for session in sessions], object), counts),
            "tag": np.concatenate([session.animals.names for session in sessions]),
        }
    )
    seen["settled"] = seen["group"]
    is_on_two_at_once = seen.duplicated(["grid", "tag", "name"]).groupby([seen["grid"], seen["tag"]]).transform("any")
    tagged = seen[(seen["tag"] != "") & ~is_on_two_at_once]
    animal = tagged.groupby(["grid", "tag"]).ngroup().to_numpy()
    seen.loc[tagged.index, "settled"] = commonest(animal, tagged["group"].to_numpy())
    moved = seen[seen["settled"] != seen["group"]]
    groups_number_alike = seen["tag"][is_on_two_at_once & (seen["tag"] != "")].nunique() >= _FEW
    if groups_number_alike or not len(moved):
        return sessions
    _note_changes(moved.drop_duplicates(["grid", "tag"])["tag"], int((np.bincount(animal) > 1).sum()), findings)
    settled, places = [*sessions], pd.Series(range(len(sessions)))
    by_visit = places.groupby([[one.name for one in sessions], [one.grid for one in sessions]]).indices
    for name, grid in {*zip(moved["name"], moved["grid"])}:
        own = by_visit[name, grid]
        groups = seen["settled"][seen["place"].isin(own)].to_numpy()
        for place, session in zip(own, _regrouped([sessions[place] for place in own], groups)):
            settled[place] = session
    return settled


def _note_changes(tags: pd.Series, returned: int, findings: list[Finding]) -> None:
    problem = f"the value for {named('by')} changes between sessions for {len(tags)} of the {returned} tags seen again"
    if len(tags) >= _FEW and len(tags) > _MOST_IN_SEVERAL_GROUPS * returned:
        message = (
            f"{problem}, such as {listing(tags[:3], quoted=True)}. If tags were reused, give each animal a name of "
            "its own. If the value changes as an animal ages, it cannot make the groups."
        )
        raise refusal("group-changes", message[0].upper() + message[1:])
    message = f"{problem}: {listing(tags, quoted=True)}. Each counts in the group that it has most often, or first."
    findings.append(Finding("warning", "group-conflict", message[0].upper() + message[1:]))


def for_following_animals(study: Study) -> Study:
    """The study with a session for each grid that was trapped at a time, and each tag of a grid in one group."""
    findings: list[Finding] = []
    sessions = _with_one_grid_each(study.sessions, findings)
    if len({session.group for session in sessions}) > 1:
        sessions = _with_one_group_each(sessions, findings)
    return replace(study, sessions=sessions, findings=study.findings + findings)
