"""NEON's Harvard Forest data, by species, with every method."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from harness import COMMAND, REFERENCE, Measure, command_cost

import spatialcr


def _cost(folder: Path, *flags: str) -> tuple[float, float]:
    study = [folder / "traps.gpkg", folder / "captures.csv", "--effort", folder / "effort.csv"]
    return command_cost([*COMMAND, "estimate", *study, "--by", "species", *flags])


def _tenfold(table: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table.assign(session=table.session + f" copy {number}") for number in range(10)])


def measures() -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        imported = spatialcr.import_neon(REFERENCE / "neon", out=folder)
        seconds, memory = _cost(folder, "--out", str(folder / "result"))
        yield Measure("59 sessions by species, with the report and maps", seconds, "s", most=60)
        yield Measure("59 sessions by species, with the report and maps", memory, "MB", most=1000)
        once = _cost(folder, "--json")[0]
        yield Measure("the same with --json", once, "s")
        _tenfold(imported.traps).to_file(folder / "traps.gpkg", layer="traps")
        for table in ("captures", "effort"):
            _tenfold(getattr(imported, table)).to_csv(folder / f"{table}.csv", index=False)
        yield Measure("ten times the sessions: time", _cost(folder, "--json")[0] / once, "x", most=12)
