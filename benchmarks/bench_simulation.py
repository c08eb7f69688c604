"""plan for 200 traps, and the experiments of Scott et al. (1978)."""

from collections.abc import Iterator

from harness import COMMAND, Measure, command_cost, seconds

import spatialcr
from spatialcr.read.assembly.study import design_of
from spatialcr.simulation.forecast import Forecast
from spatialcr.simulation.scenario import Ranging


def measures() -> Iterator[Measure]:
    traps = spatialcr.layout(rows=10, columns=20).traps
    design = design_of(traps)
    yield Measure(
        "plan, 200 traps: the CV", seconds(lambda: Forecast(design, 20, Ranging()).expected(), 7), "s", most=0.5
    )
    yield Measure("plan, 200 traps: with nights and spacings", seconds(lambda: spatialcr.plan(traps), 7), "s", most=0.5)
    time, memory = command_cost([*COMMAND, "compare", "--preset", "scott-1978", "--replicates", "100"])
    yield Measure("45 experiments of 100 replicates", time, "s", most=300)
    yield Measure("45 experiments of 100 replicates", memory, "MB", most=1000)
