"""Means, totals and changes across grids and periods, against the truth of simulated programmes.

python benchmarks/bench_across.py [REPLICATES [NAME...]] prints the table of docs/validation.md.
"""

import sys
from collections.abc import Iterator
from functools import partial

import pandas as pd
from harness import ROOT, Measure

from spatialcr.batch.run import run_tasks
from spatialcr.batch.settings import Where
from spatialcr.progress import silent

sys.path.append(str(ROOT / "tests"))
import programmes

REPLICATES = 300
WHERE_GRIDS_ARE_ALIKE = ("four grids a class, all alike", "two unlike grids in each session", "a total for each site")
TIMES_THE_REPLICATES = {"a trip covers one grid": 3}
"""A mean that rests on one grid is noisy enough to miss its bound on bias by chance."""
WHERE_YEARS_ARE_ALIKE = ("four steady years of decline",)
"""So few grids or years cannot show that they are alike, so these intervals are wider than they need be."""
WHERE_CLASSES_COUNT_AS_CHANCE = ("a treatment whose arms share no habitat",)
"""A contrast that cannot allow for habitat takes the classes' differences for those of grids, and so is wide."""
MAY_BE_WIDE = WHERE_GRIDS_ARE_ALIKE + WHERE_YEARS_ARE_ALIKE + WHERE_CLASSES_COUNT_AS_CHANCE
WITH_NO_TREND = "six years with no trend"
MEANT_TO_FAIL = "ratio, a year, without"


def _some(name: str, numbers: range, progress: object) -> list[dict]:
    return [row for number in numbers for row in programmes.scores(name, number)]


def table_of(name: str, replicates: int) -> pd.DataFrame:
    """In per cent, for each figure that a programme scores."""
    replicates *= TIMES_THE_REPLICATES.get(name, 1)
    tasks = [partial(_some, name, range(start, replicates, 10)) for start in range(10)]
    rows = pd.DataFrame([row for rows in run_tasks(tasks, Where(), silent, "batches") for row in rows])
    by_figure = rows.drop(columns="study").set_index("of").astype(float).groupby("of", sort=False)
    return 100 * by_figure.mean().assign(error_se=by_figure.error.sem())


def measures() -> Iterator[Measure]:
    for name in programmes.PROGRAMMES:
        for what, row in table_of(name, REPLICATES).iterrows():
            label, most = f"{name}: {what}", 15 if what.startswith("ratio") else 5
            if what == MEANT_TO_FAIL:
                yield Measure(f"{label}: coverage", row.covered, "%")
                yield Measure(f"{label}: warned", row.warned, "%", least=90)
                continue
            widest, least = (
                None if name in MAY_BE_WIDE else 98.99,
                92 if name == WITH_NO_TREND else 90,
            )
            yield Measure(f"{label}: bias", row.error, "%", least=-most, most=most)
            yield Measure(f"{label}: coverage", row.covered, "%", widest, least)
            if name in programmes.DECLINES:
                planned = 100 * programmes.power_planned(**programmes.DECLINES[name])
                yield Measure(f"{label}: planned power, less that found", planned - row["decline shown"], "%", 7, -7)
            if "widening" in row:
                yield Measure(f"{label}: width over that of D ~ habitat", row.widening, "%", most=150)


def print_table(replicates: int, names: list[str]) -> None:
    print("| Programme | Of | Bias % | Coverage % | |\n|---|---|--:|--:|---|")
    for name in names:
        for place, (what, row) in enumerate(table_of(name, replicates).iterrows()):
            more = ", ".join(f"{key} {row[key]:.1f}%" for key in ("warned", "widening", "decline shown") if key in row)
            if name in programmes.DECLINES:
                more += f", planned {100 * programmes.power_planned(**programmes.DECLINES[name]):.1f}%"
            cells = ["" if place else name.capitalize(), what.capitalize(), f"{row.error:+.1f} ± {row.error_se:.1f}"]
            print("|", " | ".join([*cells, f"{row.covered:.1f}", more]), "|", flush=True)


if __name__ == "__main__":
    import bench_across  # Other processes cannot find the functions of __main__.

    bench_across.print_table(
        int(sys.argv[1]) if sys.argv[1:] else REPLICATES, sys.argv[2:] or list(programmes.PROGRAMMES)
    )
