"""The plugin in the QGIS desktop, under Xvfb. python benchmarks/bench_plugin.py FOLDER takes the manual's pictures."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import REFERENCE, ROOT, Measure

sys.path.append(str(ROOT / "tests"))
from field_season import season
from qgis_runner import Qgis


def measures() -> Iterator[Measure]:
    for source in ("system", "conda"):
        with tempfile.TemporaryDirectory() as folder:
            qgis = Qgis(source, Path(folder))
            if not qgis.is_installed:
                print(f"Skipped: the {source} QGIS is not installed.")
                continue
            names = [
                "timings.start_seconds",
                "timings.frame_seconds",
                "timings.repeat_seconds",
                "timings.refit_seconds",
            ]
            start, frame, (again, answer, layers, border), refit = qgis.values(names, reference=REFERENCE)
        yield Measure(f"{source} QGIS: added to its start, slowest of 5", start, "s", most=0.2)
        yield Measure("a mouse move and repaint with 1,024 stations", 1000 * frame, "ms", most=1000 / 30)
        yield Measure("a repeated estimate of the sample grid, to its layers", again, "s", most=0.5)
        yield Measure("after a change to its captures, to the answer in the panel", answer, "s")
        yield Measure("and to its layers, with the files and the report written", layers, "s")
        yield Measure("after a change to the deer mice, to the answer", refit, "s", most=0.5)
        yield Measure("a new W_b, to its zone", border, "s", most=0.2)


def take_pictures(pictures: Path, source: str) -> None:
    with tempfile.TemporaryDirectory() as profile, tempfile.TemporaryDirectory() as folder:
        qgis, given = Qgis(source, Path(profile)), season(Path(folder))
        qgis.values(["season.first_sitting"], quits=True, pictures=pictures, **given)
        qgis.values(["season.second_sitting"], project=Path(folder, "season.qgz"), pictures=pictures, **given)
        checks = [
            "a_pasted_sheet_keeps_its_own_dates_species_and_tags",
            "a_recapture_fills_in_its_animal_and_a_repeat_is_questioned",
        ]
        qgis.values([*(f"changes.check_{name}" for name in checks), "monitoring.every_answer"], pictures=pictures)
        page = ["pdftoppm", "-r", "90", "-png", "-singlefile", Path(folder, "map.pdf"), pictures / "qgis-print"]
        subprocess.run(page, check=True)


if __name__ == "__main__":
    take_pictures(Path(sys.argv[1]).resolve(), sys.argv[2] if sys.argv[2:] else "conda")
