"""Capture rows to animals and their histories, settling conflicts by stated rules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.read.assembly.matching import loose
from spatialcr.read.formats.table import Table, each_distinct, groups_of
from spatialcr.read.meaning.captures import CaptureTable
from spatialcr.study.session import UNKNOWN_TRAP, Animals, Captures
from spatialcr.wording import named

_MOST_NOTES = 20
_MOST_UNTAGGED = 1 / 3
_MOST_IN_CLOSED_TRAPS = 0.2


@dataclass(frozen=True)
class Catch:
    """One group's animals and captures; ``reason`` says why they cannot be used, if so."""

    animals: Animals
    captures: Captures
    reason: str | None = None


class SessionRows:
    """The capture rows of one session. Each step may leave rows out, and then says so."""

    def __init__(self, sheet: CaptureTable, table: Table, rows: Array, occasion: Array, trap: Array) -> None:
        self.sheet, self.table, self.rows = sheet, table, rows
        self.occasion, self.trap = occasion - 1, trap
        self.tag, self.lost = sheet.tag[rows], sheet.lost[rows]
        self.keep = occasion > 0
        self.animal = self._identify()

    def _identify(self) -> Array:
        """A number for each row's animal. Every untagged row is an animal of its own."""
        animal, tags = pd.factorize(self.tag)
        untagged = self.tag == ""
        animal[untagged] = len(tags) + np.arange(untagged.sum())
        lookalike = pd.Series(each_distinct(tags, loose)).duplicated(keep=False).to_numpy()
        message = (
            f"tags {listing(sorted(tags[lookalike]), quoted=True)} differ only in case, spaces or leading zeros, "
            "and count as different animals. If they are the same, write them alike."
        )
        self.table.note("warning", "similar-tags", message, pd.Series(self.tag).isin(tags[lookalike]).to_numpy())
        species = self.sheet.covariates.get("species")
        return animal if species is None else self._split_by_species(animal, species[self.rows])

    def _split_by_species(self, animal: Array, species: Array) -> Array:
        """A tag seen on two species on one occasion is on two animals; otherwise on one."""
        seen = pd.DataFrame({"animal": animal, "occasion": self.occasion, "species": species})[species != ""]
        if seen["species"].nunique() < 2:
            return animal
        same_night = seen.groupby(["animal", "occasion"])["species"].transform("nunique") > 1
        two = np.isin(animal, seen["animal"][same_night])
        mixed = np.isin(animal, seen["animal"][seen.groupby("animal")["species"].transform("nunique") > 1])
        for where, rule in (
            (two, "on the same occasion, so each species counts as a separate animal"),
            (mixed & ~two, "and counts as one animal, of the species recorded most often"),
        ):
            tags = listing(pd.unique(self.tag[where]), quoted=True)
            message = f"tag {tags} is on more than one species {rule}. Correct the species or the tag."
            self.table.note("warning", "tag-on-two-species", message, where)
        species_number = np.where(two, pd.factorize(species)[0] + 1, 0)
        return pd.factorize(animal * (species_number.max() + 1) + species_number)[0]

    def drop_closed_traps(self, effort: Array) -> None:
        """Respect the effort: a trap that was not set caught nothing."""
        occasion = np.minimum(self.occasion, effort.shape[1] - 1)
        is_set = np.where(self.trap == UNKNOWN_TRAP, effort.sum(axis=0)[occasion] > 0, effort[self.trap, occasion] > 0)
        closed = self.keep & ~(is_set & (occasion == self.occasion))
        too_many = closed.sum() > max(_MOST_IN_CLOSED_TRAPS * len(closed), 2)
        outcome = "and there are too many such captures to leave out" if too_many else "so it is left out"
        message = f"the capture is in a trap that was not set then, {outcome}. Correct it, or the trap's effort."
        self.table.note("error" if too_many else "warning", "capture-in-closed-trap", message, closed)
        self.keep &= ~closed

    def drop_repeats(self, detector: str) -> None:
        """An animal is caught once on an occasion in traps that hold it, else once at each detector."""
        if detector == "count":
            return
        holds = detector != "proximity"
        kept = np.flatnonzero(self.keep)
        key = self.animal[kept] * (self.occasion.max(initial=0) + 1) + self.occasion[kept]
        key = key if holds else key * (self.trap.max(initial=0) + 2) + self.trap[kept] + 1
        _, first, group, size = np.unique(key, return_index=True, return_inverse=True, return_counts=True)
        repeated = kept[size[group] > 1]
        message = (
            f"animal {listing(pd.unique(self.tag[repeated]), quoted=True)} is recorded more than once on one "
            f"occasion, and the first record is kept. For cameras and the like, set {named('detector')}."
        )
        self.table.note("warning", "repeated-capture", message, repeated)
        self.lost[kept[first]] = np.bincount(group, self.lost[kept], len(first)) > 0
        self.keep[repeated] = False
        self.keep[kept[first]] = True

    def check_deaths(self) -> None:
        """No rule settles a capture after death: the tag or the fate is wrong."""
        gone = np.full(self.animal.max(initial=0) + 1, np.iinfo(int).max)
        np.minimum.at(gone, self.animal[self.lost & self.keep], self.occasion[self.lost & self.keep])
        risen = np.isin(self.animal, self.animal[self.keep & (self.occasion > gone[self.animal])])
        rows = np.flatnonzero(risen & (self.occasion >= gone[self.animal]))
        for index in list(groups_of(self.animal[rows]).values())[:_MOST_NOTES]:
            first = rows[index[0]]
            message = (
                f'animal "{self.tag[first]}" is caught after it died or was removed on occasion '
                f"{gone[self.animal[first]] + 1}. Correct the tag, the occasion or the fate."
            )
            self.table.note("error", "capture-after-death", message, rows[index])

    def groups(self) -> Array | None:
        """Each row's group: the value most often recorded for its animal."""
        if self.sheet.group is None:
            return None
        given = self.sheet.group[self.rows]
        votes = pd.DataFrame({"animal": self.animal, "group": given})[given != ""]
        tally = votes.groupby(["animal", "group"], sort=False).size().sort_values(ascending=False, kind="stable")
        winners = tally.reset_index().drop_duplicates("animal")
        settled = np.full(self.animal.max(initial=0) + 1, "", dtype=object)
        settled[winners["animal"].to_numpy()] = winners["group"].to_numpy()
        result = settled[self.animal]
        message = f"the value for {named('by')} differs between an animal's captures; the commonest is used."
        disputed = np.isin(self.animal, self.animal[(given != "") & (given != result)])
        self.table.note("warning", "group-conflict", message, disputed)
        message = f"the animal has no value for {named('by')}, so it is in no group and is left out. Fill the value in."
        self.table.note("warning", "no-group", message, result == "")
        return result

    def note_gaps(self, has_traps: bool) -> None:
        """Report the rows that count for less than the others."""
        message = "the animal was released without a tag, so it cannot be recognised and is left out."
        self.table.note("warning", "untagged", message, self.keep & (self.tag == "") & ~self.lost)
        message = "the station is unknown. The capture counts for abundance, but not for position."
        self.table.note("warning", "unknown-station", message, self.keep & (self.trap < 0) & has_traps)

    def catch(self, member: Array) -> Catch:
        """The animals and captures of the rows that ``member`` selects."""
        untagged = self.keep & member & (self.tag == "") & ~self.lost
        kept = np.flatnonzero(self.keep & member & ~untagged)
        animal = pd.factorize(self.animal[kept])[0]
        order = np.lexsort((self.occasion[kept], animal))
        kept, animal = kept[order], animal[order]
        first, rows = np.unique(animal, return_index=True)[1], self.rows[kept]
        covariates = {name: _first_known(values[rows], animal, first) for name, values in self.sheet.covariates.items()}
        marker = np.bincount(animal, self.sheet.marker[rows], len(first)) > 0
        reason = None
        if untagged.sum() > _MOST_UNTAGGED * (untagged.sum() + len(kept)):
            reason = (
                f"{untagged.sum()} of {untagged.sum() + len(kept)} captures were released without a tag, so any "
                "estimate would be far too low. If these animals were removed, set their fate to removed."
            )
        captures = Captures(animal, self.occasion[kept], self.trap[kept], self.lost[kept])
        return Catch(Animals(self.tag[kept[first]], marker, covariates), captures, reason)


def _first_known(values: Array, animal: Array, first: Array) -> Array:
    """Each animal's earliest value that is not missing."""
    known = np.flatnonzero(values != "" if values.dtype == object else ~np.isnan(values))
    who, earliest = np.unique(animal[known], return_index=True)
    result = values[first]
    result[who] = values[known[earliest]]
    return result
