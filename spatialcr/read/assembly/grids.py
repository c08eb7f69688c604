"""Whether a study has several grids, and whether each has sessions of its own."""

from __future__ import annotations

import datetime as dt
import math
import re
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree
from scipy.special import gammaln

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.geometry.frame import transform_xy
from spatialcr.geometry.stations import components, nearest_gaps, sizeable_clusters
from spatialcr.read.assembly.matching import loose, matched_loosely
from spatialcr.read.assembly.plan import Tables
from spatialcr.read.formats.headers import plain
from spatialcr.read.formats.table import blank_column, each_distinct, groups_of, text_column
from spatialcr.read.meaning.keys import Keys
from spatialcr.read.meaning.times import When
from spatialcr.read.meaning.traps import TrapTable
from spatialcr.wording import named

UNLIKELY = 0.001
_CLUSTER_CELL_IN_SPACINGS = 5
_MOST_SLIPS = 0.1
_DOUBTFUL = 0.2
_SHORT_RUN = 0.6


def _level_xy(traps: TrapTable, xy: Array) -> Array:
    """Coordinates whose two axes have about the same scale."""
    if traps.crs is None or not traps.crs.is_geographic:
        return xy
    middle = traps.traps.xy[0]
    return np.column_stack([((xy[:, 0] - middle[0] + 180) % 360) * math.cos(math.radians(middle[1])), xy[:, 1]])


def _clusters(xy: Array) -> Array:
    """Each trap's cluster. Gaps of under 5 spacings never part two, and gaps of over 15 always do."""
    spacing = float(np.median(nearest_gaps(xy)[0]))
    if not spacing > 0:
        return np.zeros(len(xy), int)
    cells, cell = np.unique((xy - xy.min(axis=0)) // (_CLUSTER_CELL_IN_SPACINGS * spacing), axis=0, return_inverse=True)
    touching = cKDTree(cells).query_pairs(1.5, output_type="ndarray")
    cluster = pd.factorize(components(touching, len(cells))[cell.ravel()])[0]
    return sizeable_clusters(xy, cluster)


def _commonest(labels: Array, values: Array) -> dict[object, str]:
    """For each label, the value that it has most often."""
    counts = pd.DataFrame({"label": labels, "value": values})[values != ""].value_counts(sort=False)
    return dict(counts.sort_values(kind="stable").index)


def _chance_of_a_short_run(catches: pd.DataFrame, nights: pd.Series) -> float:
    """Were a trip's grids all set together, the chance that some grid's captures would be as close in time."""
    of_trip = nights[catches.index.get_level_values("trip")].to_numpy()
    share = np.minimum((catches["max"] - catches["min"] + 1) / of_trip, 1)
    chance = of_trip * share ** catches["size"] * len(catches)
    return float(chance[share <= _SHORT_RUN].to_numpy().min(initial=1.0))


def _chance_of_no_overlap(catches: pd.DataFrame) -> float:
    """Likewise, that no two grids' captures would overlap in time on any trip. It is 1 if some do."""
    in_order = catches.sort_values(["trip", "min"])
    if (in_order["min"] <= in_order["max"].groupby("trip").shift()).any():
        return 1.0
    trips = catches["size"].groupby("trip")
    orders_apart = gammaln(trips.count() + 1).sum() + gammaln(catches["size"] + 1).sum()
    return math.exp(orders_apart - gammaln(trips.sum() + 1).sum())


class Grids:
    """How the traps fall into grids.

    If it ``splits``, each grid has sessions of its own, and ``of_capture`` and ``of_effort`` name each row's. Otherwise
    sessions stay whole, and those name the grid that the row's trap is in. A name is "" where it is not known.
    """

    def __init__(self, tables: Tables) -> None:
        self.tables, traps = tables, tables.traps
        self.of_trap = traps.keys.grid
        self.is_declared = len({*self.of_trap}) > 1
        self.for_all = np.flatnonzero(traps.keys.session == "")
        names = pd.DataFrame({"name": traps.traps.names, "session": traps.keys.session, "period": traps.keys.period})
        self.names_repeat = self.is_declared and bool(names.duplicated().any() or traps.visits)
        self.shares_layout = not self.is_declared and self._is_one_layout_for_several()
        self.splits = self.names_repeat or self.shares_layout or (self.is_declared and tables.is_scheduled)
        if traps.visits:
            self.of_capture = self._trap_files(tables.sheet.keys, tables.sheet.when, tables.sheet.covariates)
            self.of_effort = (
                self._trap_files(tables.effort.keys, tables.effort.when, {}) if tables.effort else blank_column(0)
            )
            return
        if self.splits:
            self.of_capture = self._as_in_traps(self._given_for_captures())
            self.of_effort = self._as_in_traps(tables.effort.keys.grid) if tables.effort else blank_column(0)
            return
        trap = self._traps_of_captures()
        if not self.is_declared:
            self.of_trap = self._from_captures_or_place(trap)
        self.of_capture = np.where(trap >= 0, self.of_trap[trap], self._as_in_traps(tables.sheet.keys.grid))
        self.of_effort = (
            np.append(self.of_trap, "")[self._shared_traps(tables.effort.trap)] if tables.effort else blank_column(0)
        )
        self.splits = self.are_several and self._are_trapped_in_turn()

    @property
    def are_several(self) -> bool:
        """Whether the traps that serve every session are in more than one grid."""
        return len({*self.of_trap[self.for_all]}) > 1

    def _as_in_traps(self, grids: Array) -> Array:
        known = pd.unique(self.of_trap)
        found = matched_loosely(grids, known)
        return np.where(found >= 0, known[found], grids)

    def _trap_files(self, keys: Keys, when: When, covariates: dict[str, Array]) -> Array:
        """Each row's file of traps, where those are of several times: the only one whose words the row has all of."""
        said = keys.session + " " + keys.period + " " + keys.grid + " " + keys.file
        for header, cells in covariates.items():
            if plain(header) in ("year", "yr", "season", "month"):
                said = said + " " + text_column(cells)
        words_of = {name: _words(name) for name in self.tables.traps.visits}

        def only_file(text: str) -> str:
            fitting = [name for name, words in words_of.items() if words <= _words(text)]
            return fitting[0] if len(fitting) == 1 else ""

        found = each_distinct(said, only_file)
        if when.night is not None:
            dated = said + each_distinct(when.night, lambda day: f" {dt.date.fromordinal(day):%Y %B %b}" if day else "")
            found = np.where(found == "", each_distinct(dated, only_file), found)
        return found

    def _given_for_captures(self) -> Array:
        keys = self.tables.sheet.keys
        if any(keys.grid) or not any(keys.file):
            return keys.grid
        are_grids = {*map(loose, keys.file)} <= {*map(loose, self.of_trap)}
        return keys.file if are_grids else keys.grid

    def _is_one_layout_for_several(self) -> bool:
        """Whether trap names recur under several grids of the captures, too often to be slips of the pen."""
        sheet = self.tables.sheet
        rows = (sheet.keys.grid != "") & ~pd.Series(sheet.keys.session).isin({*self.tables.traps.keys.session} - {""})
        grid, trap = sheet.keys.grid[rows], sheet.trap[rows]
        if len({*grid}) < 2 or not (any(trap) or not self.tables.has_traps):
            return False
        if not any(trap):
            return True
        grid, trap = grid[trap != ""], trap[trap != ""]
        usual = _commonest(trap, grid)
        elsewhere = sum(usual[name] != own for name, own in zip(trap, grid))
        return elsewhere > _MOST_SLIPS * (len(trap) - len(usual))

    def _shared_traps(self, names: Array) -> Array:
        found = matched_loosely(names, self.tables.traps.traps.names[self.for_all])
        return np.append(self.for_all, -1)[found]

    def _traps_of_captures(self) -> Array:
        """Each capture's row among the traps that serve every session, or -1."""
        traps, sheet = self.tables.traps, self.tables.sheet
        trap = self._shared_traps(sheet.trap)
        if sheet.position is not None and len(self.for_all) and (sheet.position.crs is None) == (traps.crs is None):
            rows = np.flatnonzero((sheet.trap == "") & np.isfinite(sheet.position.xy).all(axis=1))
            xy = sheet.position.xy[rows]
            if len(rows) and sheet.position.crs is not None and traps.crs is not None:
                xy = np.nan_to_num(transform_xy(xy, sheet.position.crs, traps.crs), posinf=0, neginf=0)
            tree = cKDTree(_level_xy(traps, traps.traps.xy[self.for_all]))
            trap[rows] = self.for_all[tree.query(_level_xy(traps, xy))[1]]
        return trap

    def _from_captures_or_place(self, trap_of_capture: Array) -> Array:
        """Each trap's grid: its distant cluster, under the captures' name for it, or else the captures' grid."""
        traps, given = self.tables.traps, self.tables.sheet.keys.grid
        grids, located = self.of_trap.copy(), trap_of_capture >= 0
        if len(self.for_all) < 2:
            return grids
        xy = _level_xy(traps, traps.traps.xy)
        cluster = np.zeros(len(grids), int)
        cluster[self.for_all] = _clusters(xy[self.for_all])
        names = _commonest(cluster[trap_of_capture[located]], given[located])
        named_traps = _commonest(trap_of_capture[located], given[located])
        if len({*named_traps.values()}) > len(names):
            known = np.array(list(named_traps))
            nearest = known[cKDTree(xy[known]).query(xy[self.for_all])[1]]
            grids[self.for_all] = [named_traps[trap] for trap in nearest]
            self._check_apart(xy[known], grids[known])
        elif cluster.any():
            names = names if len({*names.values()}) == len(names) else {}
            grids[self.for_all] = [names.get(number, f"Grid {number + 1}") for number in cluster[self.for_all]]
        slips = located & (given != "") & (given != grids[trap_of_capture]) & (len({*given} - {""}) > 1)
        message = "this trap is under another grid in most rows, and is taken as in that one. Check the row."
        self.tables.sheet.table.note("warning", "grid-conflict", message, slips)
        return grids

    def _check_apart(self, xy: Array, grids: Array) -> None:
        """With few captures, one layout at several sites may show no trap under two of them."""
        hulls = np.array([shapely.multipoints(xy[rows]).convex_hull for rows in groups_of(grids).values()])
        one, other = shapely.STRtree(hulls).query(hulls, predicate="intersects")
        if (one != other).any():
            sheet = self.tables.sheet
            header = "+".join(sheet.keys.grid_headers)
            message = (
                f'the traps of the grids under "{header}" are mixed together, yet were taken as one array. If the '
                f"same layout was used at each, give {named('column', f'session={header}')}."
            )
            if not any(sheet.keys.session):
                sheet.table.note("warning", "grids-mixed", message)

    def _are_trapped_in_turn(self) -> bool:
        """Whether the dates show grids that were trapped one after another, and not together."""
        tables, sheet = self.tables, self.tables.sheet
        if sheet.when.night is None or not tables.holds_animals or (tables.effort and any(sheet.keys.session)):
            return False
        rows = pd.DataFrame({"session": sheet.keys.session, "grid": self.of_capture, "night": sheet.when.night})
        rows = rows[(self.of_capture != "") & sheet.is_capture & (sheet.when.night > 0)]
        days = np.unique(rows["night"])
        run = np.cumsum(np.diff(days, prepend=days[:1]) > tables.inputs.pause_days)
        rows["trip"] = rows.groupby([rows["session"], run[np.searchsorted(days, rows["night"])]]).ngroup()
        own = rows.groupby(["trip", "grid"])["night"].agg(["size", "min", "max"])
        apart = _chance_of_no_overlap(own)
        if min(apart, _chance_of_a_short_run(own, rows.groupby("trip")["night"].nunique())) < UNLIKELY:
            message = "the dates show that the grids were trapped in turn, so each has sessions of its own."
            sheet.table.note("info", "grids-in-turn", message)
            return True
        if apart < _DOUBTFUL and tables.effort is None:
            message = (
                "the grids caught on different dates, yet are taken as trapped together, which makes density too low "
                f'if they were trapped in turn. Give each a "session" of its own, or the nights in {named("effort")}.'
            )
            sheet.table.note("warning", "grids-in-turn", message)
        return False

    @cached_property
    def listed(self) -> dict[str, str]:
        """The grids that the sessions table gives, as far as they are the traps'. Its "Site" may be a coarser name."""
        given = self.tables.sessions.grids
        grids, known = self._as_in_traps(np.array(list(given.values()), dtype=object)), {*self.names}
        return {label: grid for label, grid in zip(given, grids) if grid in known}

    def named_in(self, label: str) -> str:
        """The grid that the sessions table gives a session, or that its name is or holds; else ""."""
        if label in self.listed:
            return self.listed[label]
        name = loose(label)
        within = sorted((grid for grid in self.names if _holds(name, loose(grid))), key=len, reverse=True)
        is_clear = len(within) == 1 or (len(within) > 1 and all(loose(one) in loose(within[0]) for one in within))
        return within[0] if is_clear else ""

    @cached_property
    def names(self) -> list[str]:
        """The grids among the traps."""
        return [name for name in pd.unique(self.of_trap) if name]

    def how_to_list(self, label: str) -> str:
        """How to say on which grid a session was."""
        given = self.tables.sessions.grids.get(label)
        if given:
            return f'correct its grid in the sessions table, since "{given}" is none of these'
        if self.tables.inputs.session_covariates is not None:
            return 'give its grid in the sessions table, under "grid"'
        return f"list each session's grid in {named('session_covariates')}"

    @cached_property
    def _described(self) -> str:
        """The grids' names. Those that were told apart by place have one of their traps beside them."""
        if self.is_declared:
            return listing(self.names, quoted=True)
        traps = self.tables.traps.traps.names
        return listing(
            f'"{name}" (with trap {traps[rows[0]]})' for name, rows in groups_of(self.of_trap).items() if name
        )

    def which(self, label: str) -> str:
        """The question for a session whose grid is not known."""
        if self.tables.traps.visits:
            return (
                f"it is not clear which of the trap files {self._described} is this session's. Give the captures a "
                '"period" column that names it.'
            )
        return (
            f"it is not clear on which of the grids {self._described} this session was. Give the captures a "
            f'"grid" column, or {self.how_to_list(label)}.'
        )


def _words(text: str) -> set[str]:
    return {word.lstrip("0") for word in re.findall(r"\d+|[^\W\d_]+", text.casefold())}


def _holds(name: str, part: str) -> bool:
    """Whether a name has a grid's in it. A short one counts only as the whole name, or at its start."""
    if len(part) > 3 or name == part:
        return part in name
    follows = name[len(part) : len(part) + 1]
    return name.startswith(part) and not (follows.isalpha() if part[-1:].isalpha() else follows.isdigit())
