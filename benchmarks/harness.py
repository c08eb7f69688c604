"""Timing, and the table of results against their targets."""

from __future__ import annotations

import shutil
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from os import environ
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from spatialcr.batch.run import run_tasks
from spatialcr.batch.settings import Where
from spatialcr.progress import silent

ROOT = Path(__file__).parent.parent
REFERENCE = Path(environ.get("SPATIALCR_REFERENCE", ROOT / "../shared/reference")).resolve()
COMMAND = [sys.executable, "-m", "spatialcr"]


@dataclass(frozen=True)
class Measure:
    """A figure, and the bound that it must keep if it has one."""

    name: str
    value: float
    unit: str
    most: float | None = None
    least: float | None = None

    @property
    def met(self) -> bool:
        return (self.most is None or self.value <= self.most) and (self.least is None or self.value >= self.least)

    def __str__(self) -> str:
        target = ", ".join(
            f"{sign} {bound:g}" for sign, bound in ((">=", self.least), ("<=", self.most)) if bound is not None
        )
        return f"{self.name:80} {self.value:9.4g} {self.unit:3} {target:8} {'' if self.met else 'MISSED'}"


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The median time of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2]


def allocated_mb(work: Callable[[], Any]) -> float:
    """The peak of what Python and NumPy allocate during the work."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def tree_mb(pid: int) -> float:
    """The resident memory of a process and its children."""
    total = 0
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        total = sum(member.memory_info().rss for member in [process, *process.children(recursive=True)])
    return total / 1e6


def command_seconds(arguments: list[Any], repeats: int = 7) -> float:
    """The median time of a command."""
    return seconds(lambda: subprocess.run(arguments, check=True, capture_output=True), repeats)


def command_cost(
    arguments: list[Any], output: Any = subprocess.DEVNULL, cwd: Path | None = None
) -> tuple[float, float]:
    """One run's seconds, and the peak memory of all its processes in MB."""
    start, peak = time.perf_counter(), 0.0
    process = subprocess.Popen(arguments, stdout=output, stderr=subprocess.DEVNULL, cwd=cwd)
    while process.poll() is None:
        peak = max(peak, tree_mb(process.pid))
        time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return time.perf_counter() - start, peak


def source_of(commit: str, folder: Path) -> Path:
    """A release's source, which python -m takes when it starts there."""
    subprocess.run(["git", "archive", "--output", folder / "source.tar", commit], cwd=ROOT, check=True)
    shutil.unpack_archive(folder / "source.tar", folder / commit)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / commit / "spatialcr"], check=True)
    return folder / commit


def _some(one: Callable[[int], dict], numbers: range, progress: object) -> list[dict]:
    return [*map(one, numbers)]


def means_of(one: Callable[[int], dict], replicates: int) -> pd.Series:
    """The mean of each figure that a simulation gives, over replicates that run on all the cores."""
    tasks = [partial(_some, one, range(start, replicates, 10)) for start in range(10)]
    batches = run_tasks(tasks, Where(), silent, "batches")
    return pd.DataFrame([row for rows in batches for row in rows]).astype(float).mean()
