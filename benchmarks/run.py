"""Runs the benchmarks, or those named: python benchmarks/run.py [NAME...]. Exits with 1 on a missed target."""

import sys
from importlib import import_module
from pathlib import Path


def main(names: list[str]) -> int:
    missed = 0
    for name in names or sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")):
        print(f"\n{name}")
        for measure in import_module(f"bench_{name}").measures():
            print(measure, flush=True)
            missed += not measure.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
