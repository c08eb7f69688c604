"""How often chance alone puts a model first, or raises a warning, in simulated studies that meet every assumption.

python benchmarks/bench_alarms.py [REPLICATES] prints the table of docs/validation.md.
"""

import sys
import zlib
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from harness import ROOT, Measure

import spatialcr
from spatialcr.batch.run import run_tasks
from spatialcr.batch.settings import Where
from spatialcr.progress import silent

sys.path.append(str(ROOT / "tests"))
from staggered import cameras, live_trapping

REPLICATES, MOST_LEADS, MOST_WARNINGS = 300, 15, 5
STUDIES = {
    "one grid": partial(live_trapping, side=12, nights=5),
    "one grid, set over three nights": partial(live_trapping, side=12, nights=7, lag=2),
    "four trips, set over three nights": partial(live_trapping, side=8, nights=6, lag=2, trips=4),
    "cameras, set and taken in on different days": partial(cameras, rows=7, columns=7, days=60, g0=0.03),
    "cameras, moved in two blocks": partial(cameras, rows=7, columns=7, days=60, g0=0.05, in_blocks=True),
}
SEX, COLUMN = "a random sex leads", "a random column of the traps leads"


def one_study(name: str, number: int) -> dict[str, bool]:
    seed = zlib.crc32(name.encode()) + number
    study, rng = STUDIES[name](seed), np.random.default_rng([seed, 1])
    animal = pd.factorize(study["captures"]["animal"])[0]
    study["captures"]["sex"] = rng.choice(["f", "m"], animal.max() + 1)[animal]
    study["traps"]["lure"] = rng.choice(["oats", "nuts"], len(study["traps"]))
    result = spatialcr.estimate(**study, detector="proximity" if "cameras" in name else "multi", workers=1)
    (best,) = [fit.model for fit in result.fits if fit.method == "secr-auto"]
    warnings = [one for one in result.findings if one.level == "warning"]
    found = [one.code for one in warnings if not one.aside]
    found += [f"{one.code}, for `secr`" for one in warnings if one.aside and one.made_by in (None, "secr")]
    return {**dict.fromkeys(found, True), SEX: "sex" in best, COLUMN: "lure" in best}


def _some(name: str, numbers: range, progress: object) -> list[dict[str, bool]]:
    return [one_study(name, number) for number in numbers]


def rates(name: str, replicates: int) -> pd.Series:
    """In per cent. A warning that was never given is left out."""
    tasks = [partial(_some, name, range(start, replicates, 10)) for start in range(10)]
    table = pd.DataFrame([row for rows in run_tasks(tasks, Where(), silent, "batches") for row in rows], dtype=float)
    return 100 * table.fillna(0).mean()


def measures() -> Iterator[Measure]:
    for name in STUDIES:
        for what, rate in rates(name, REPLICATES).items():
            yield Measure(f"{name}: {what}", rate, "%", most=MOST_LEADS if what in (SEX, COLUMN) else MOST_WARNINGS)


def print_table(replicates: int) -> None:
    table = pd.DataFrame({name.capitalize(): rates(name, replicates) for name in STUDIES}).fillna(0)
    print("| |", " | ".join(table.columns), "|\n|---|" + "--:|" * len(STUDIES))
    for what, row in table.iterrows():
        print(f"| {what} |", " | ".join(f"{rate:.1f}" for rate in row), "|")


if __name__ == "__main__":
    import bench_alarms  # Other processes cannot find the functions of __main__.

    bench_alarms.print_table(int(sys.argv[1]) if sys.argv[1:] else REPLICATES)
