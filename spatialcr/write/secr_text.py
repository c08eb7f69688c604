"""A study as text files for the R package secr, from which spatialcr reads the same study back."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spatialcr.arrays import Array
from spatialcr.read.formats.secr_text import CRS, OURS, SESSION, UNLOCATED
from spatialcr.study.session import Session

_ONE = 'study <- read.capthist("captures.txt", "traps.txt", {arguments})'
_EACH = """one <- function(n) read.capthist(sprintf("captures-%d.txt", n), sprintf("traps-%d.txt", n), {arguments})
study <- MS.capthist(lapply(1:{count}, one))
session(study) <- {names}"""
"""R pairs a list of trap files with the sessions in an order of its own, so each session is read apart."""


def _word(value: Any) -> str:
    """One field that has no blank, comment mark or quote, and that no spreadsheet would run."""
    if not isinstance(value, str):
        return "NA" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    unsafe = r"[^A-Za-z0-9_.-]|^-|^N(?=ONE$|A$)"
    return (
        re.sub(unsafe, lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode(errors="replace")), value)
        or "~"
    )


def _trap_columns(session: Session, every: list[Session]) -> dict[str, Array]:
    own = session.traps
    is_used = {
        "role": any((one.traps.role != "grid").any() for one in every),
        "line": any((one.traps.line != "").any() for one in every),
        "baited": any(one.traps.baited.any() for one in every),
    }
    columns = {"role": own.role, "line": own.line, "baited": own.baited.astype(float)}
    return {**{name: column for name, column in columns.items() if is_used[name]}, **own.covariates}


def _animal_columns(session: Session, every: list[Session]) -> dict[str, Array]:
    has_marker = any(one.animals.marker.any() for one in every)
    return {**({"marker": session.animals.marker.astype(float)} if has_marker else {}), **session.animals.covariates}


def _is_binary(sessions: list[Session]) -> bool:
    return all(((session.effort == 0) | (session.effort == 1)).all() for session in sessions)


def _trap_lines(session: Session, xy: Array, every: list[Session]) -> list[str]:
    columns, lines = _trap_columns(session, every), []
    is_binary = _is_binary(every)
    for index, (name, effort) in enumerate(zip(session.traps.names, session.effort)):
        usage = "".join(map(_word, effort)) if is_binary else " ".join(repr(float(value)) for value in effort)
        covariates = ["/", *(_word(column[index]) for column in columns.values())] if columns else []
        lines.append(" ".join([_word(name), *map(_word, xy[index]), usage, *covariates]))
    return lines


def _capture_lines(session: Session, every: list[Session]) -> Iterator[str]:
    columns, captures, name = _animal_columns(session, every), session.captures, _word(session.name)
    if not len(captures.located()):
        yield " ".join([name, "NONE", str(session.occasions), "0", *["NA"] * len(columns)])
    for animal, occasion, trap, lost in zip(captures.animal, captures.occasion + 1, captures.trap, captures.lost):
        tag = _word(session.animals.names[animal]) if session.animals.names[animal] else f"~{animal + 1}"
        fields = [
            name,
            tag,
            str(-occasion if lost else occasion),
            _word(session.traps.names[trap] if trap >= 0 else ""),
        ]
        line = " ".join([*fields, *(_word(column[animal]) for column in columns.values())])
        yield line if trap >= 0 else UNLOCATED + line


def _write(path: Path, lines: list[str]) -> None:
    path.write_bytes(("\n".join(lines) + "\n").encode("ascii"))


def _r_vector(words: list[str]) -> str:
    return "c({})".format(", ".join(f'"{word}"' for word in words))


def _write_traps(sessions: list[Session], folder: Path) -> bool:
    """traps.txt has every session. Where they differ, R needs a file for each: whether so is returned."""
    heading = "# Detector x y Usage " + " ".join(map(_word, _trap_columns(sessions[0], sessions)))
    each = [_trap_lines(session, session.traps.xy, sessions) for session in sessions]
    one_frame = len({session.frame.key for session in sessions}) == 1
    crs = sessions[0].frame.ground_crs if one_frame else sessions[0].frame.crs
    top = [OURS, *([CRS + _word(crs.to_string()).replace("%3A", ":")] if crs else []), heading]
    if one_frame and all(lines == each[0] for lines in each):
        _write(folder / "traps.txt", top + each[0])
        return False
    for number, (session, lines) in enumerate(zip(sessions, each), start=1):
        _write(folder / f"traps-{number}.txt", [OURS, heading, *lines])
        on_the_map = session.traps.xy if one_frame else session.frame.xy_from_ground(session.traps.xy)
        top += [SESSION + _word(session.name), *_trap_lines(session, on_the_map, sessions)]
    _write(folder / "traps.txt", top)
    return True


def write_secr_text(sessions: list[Session], detector: str, folder: Path) -> None:
    """Write traps.txt, captures.txt, and an R script that reads them."""
    is_apart = _write_traps(sessions, folder)
    names = {
        "covnames": [*map(_word, _animal_columns(sessions[0], sessions))],
        "trapcovnames": [*map(_word, _trap_columns(sessions[0], sessions))],
    }
    top = [OURS, " ".join(["# Session ID Occasion Detector", *names["covnames"]])]
    each = [[*_capture_lines(session, sessions)] for session in sessions]
    _write(folder / "captures.txt", top + [line for lines in each for line in lines])
    for number, lines in enumerate(each if is_apart else [], start=1):
        _write(folder / f"captures-{number}.txt", top + lines)
    arguments = [f'detector = "{detector}"', *(f"{key} = {_r_vector(words)}" for key, words in names.items() if words)]
    if not _is_binary(sessions):
        arguments.append("binary.usage = FALSE")
    values = {"count": len(sessions), "names": _r_vector([_word(session.name) for session in sessions])}
    reading = (_EACH if is_apart else _ONE).format(arguments=", ".join(arguments), **values)
    _write(folder / "read.R", ["# Run this in R, in this folder.", "library(secr)", reading, "summary(study)"])
