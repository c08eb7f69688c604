"""Every classic method and estimator, with intervals, on a 16 by 16 grid with lines."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from harness import COMMAND, Measure, command_cost

import spatialcr
from spatialcr.methods.catalogue import METHODS
from spatialcr.read.assembly.study import design_of
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet


def measures() -> Iterator[Measure]:
    grid = {"rows": 16, "columns": 16, "baited": 6, "line_length": 200}
    dense, lines = (spatialcr.layout(design, **grid).traps for design in ("dense-line", "assessment-lines"))
    traps = pd.concat([dense, lines[lines.role == "assessment"]], ignore_index=True)
    behaviour = Behaviour(sigma=12, g0=0.25, prebait_nights=10)
    sheet = capture_sheet(trap(design_of(traps), 30, behaviour, np.random.default_rng(1)).session)
    methods = [name for name in METHODS if not name.startswith("secr")]
    yield Measure(
        "methods with an estimate", len(spatialcr.estimate(traps, sheet, method=methods).estimates), "", least=8
    )
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder) / "t.csv", Path(folder) / "c.csv"
        traps.assign(x=traps.geometry.x, y=traps.geometry.y).drop(columns="geometry").to_csv(files[0])
        sheet.to_csv(files[1], index=False)
        commands = {
            "all classic density methods": ["estimate", *files, *(f"--method={name}" for name in methods)],
            "all abundance estimators": ["abundance", files[1]],
        }
        for name, arguments in commands.items():
            seconds, memory = np.median([command_cost([*COMMAND, *arguments, "--json"]) for _ in range(5)], axis=0)
            yield Measure(f"{name}, whole command", seconds, "s", most=2)
            yield Measure(f"{name}, whole command", memory, "MB", most=300)
