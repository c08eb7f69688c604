"""Prints pip constraints that hold each dependency at the lowest version that pyproject.toml allows."""

import re
from pathlib import Path

project = (Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8")
dependencies = project.partition("\ndependencies = [")[2].partition("\n]")[0]
dask = project.partition("\ndask = ")[2].partition("\n")[0].replace("[distributed]", "")
for name, version in re.findall(r'"([\w-]+)>=([\d.]+)"', dependencies + dask):
    print(f"{name}=={version}")
