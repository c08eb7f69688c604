"""Reading 200 sessions and 2,000, in the shapes that cost the most to take apart. The studies are simulated."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import Measure, allocated_mb, seconds

import spatialcr

TRIPS, NIGHTS, SIDE, ANIMALS = 10, 3, 7, 8
SHAPES = ("a session column and effort", "sites and dates alone", "unnamed clusters", "a secr file for each grid")


def _study(grids: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The traps, every trap night, and the captures."""
    rng = np.random.default_rng(1)
    grid, stake = np.divmod(np.arange(grids * SIDE**2), SIDE**2)
    traps = pd.DataFrame({"site": [f"G{one}" for one in grid], "stake": stake})
    traps["trap"] = traps.site + "-" + traps.stake.astype(str)
    traps["x"], traps["y"] = 1000 * (grid % 15) + 10 * (stake % SIDE), 1000 * (grid // 15) + 10 * (stake // SIDE)
    times = pd.MultiIndex.from_product([range(TRIPS), range(1, NIGHTS + 1)], names=["trip", "occasion"]).to_frame()
    times["date"] = np.datetime64("2020-01-01") + (60 * times.trip + times.occasion).to_numpy("timedelta64[D]")
    nights = traps.merge(times.reset_index(drop=True), how="cross").assign(effort=1)
    nights["session"] = nights.site + "_" + nights.trip.astype(str)
    home = nights.stake // (SIDE**2 // ANIMALS)
    captures = nights.assign(animal=nights.site + "a" + home.astype(str)).sample(frac=0.2, random_state=rng)
    return traps, nights, captures.drop_duplicates(["session", "animal", "occasion"]).sort_index()


def _write(shape: str, grids: int, folder: Path) -> dict[str, Any]:
    traps, nights, captures = _study(grids)
    numbered = captures[["session", "animal", "occasion", "trap"]]
    if shape == "a secr file for each grid":
        for site, own in traps.groupby("site"):
            own[["trap", "x", "y"]].to_csv(folder / f"traps_{site}.txt", sep=" ", header=False, index=False)
        numbered.to_csv(folder / "captures.txt", sep=" ", header=False, index=False)
        return {"traps": folder / "traps_*.txt", "captures": folder / "captures.txt"}
    tables = {"traps": traps[["trap", "x", "y"]], "captures": numbered}
    if shape == "a session column and effort":
        tables["effort"] = nights[["session", "trap", "occasion", "effort"]]
    elif shape == "sites and dates alone":
        tables["traps"] = traps[["site", "stake", "x", "y"]].rename(columns={"stake": "trap"})
        tables["captures"] = captures[["site", "animal", "date", "stake"]].rename(columns={"stake": "trap"})
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return {name: folder / f"{name}.csv" for name in tables}


def _cost(shape: str, sessions: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        read = partial(spatialcr.check, **_write(shape, sessions // TRIPS, Path(folder)))
        understood = read().to_dict()["study"]
        assert (understood["sessions"], understood["trap_nights"]) == (sessions, sessions * NIGHTS * SIDE**2)
        return seconds(read), allocated_mb(read)


def measures() -> Iterator[Measure]:
    for shape in SHAPES:
        (few_s, few_mb), (many_s, many_mb) = _cost(shape, 200), _cost(shape, 2000)
        yield Measure(f"{shape}: 2,000 sessions", many_s, "s")
        yield Measure(f"{shape}: 2,000 sessions over 200, time", many_s / few_s, "x", most=12)
        yield Measure(f"{shape}: 2,000 sessions over 200, memory", many_mb / few_mb, "x", most=12)
