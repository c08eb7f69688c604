"""Studies in the service: how soon a capture is acknowledged, and the server's memory under the largest requests."""

import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from pathlib import Path

from harness import ROOT, Measure, seconds

sys.path.append(str(ROOT / "tests"))
from serving import Service, feature, several

TRAPS = ("traps.csv", "\n".join(["trap,x,y", *(f"T{n},{n % 20 * 10},{n // 20 * 10}" for n in range(400))]))
JSON = {"Content-Type": "application/json", "Prefer": "respond-async"}


def _sheet(captures: int) -> tuple[str, str]:
    """Sessions of 200 animals, each caught five times."""
    rows = (f"{n // 1000},M{n // 5},{n % 5 + 1},T{n // 5 % 400}" for n in range(captures))
    return "captures.csv", "\n".join(["session,animal,occasion,trap", *rows])


def _acknowledged_ms(service: Service) -> list[float]:
    """The two studies take turns, so that they meet the same disk."""
    studies, names = [service.new_study(traps=TRAPS, captures=_sheet(size)) for size in (1_000, 100_000)], count()

    def add(study: object) -> None:
        number = next(names)
        study.add(
            feature(f"n{number}", session="0", animal=f"M{number % 200}", occasion=6, trap="T7")
        ).raise_for_status()

    times = [[seconds(lambda study=study: add(study), 1) for study in studies] for _ in range(101)]
    return [1000 * sorted(own)[50] for own in zip(*times)]


def _slowest_ms_during(service: Service, upload: Callable[[], object]) -> float:
    """Of the captures that a crew sends to a small study, one after another, for as long as the upload takes."""
    study, times = service.new_study(traps=TRAPS), []
    with ThreadPoolExecutor(1) as pool:
        uploading = pool.submit(upload)
        while not uploading.done():
            capture = feature(f"n{len(times)}", animal=f"M{len(times)}", occasion=1, trap="T7")
            times.append(seconds(lambda capture=capture: study.add(capture).raise_for_status(), 1))
            time.sleep(0.02)
        uploading.result()
    return 1000 * max(times)


def _beside_uploads(service: Service) -> Iterator[Measure]:
    sheet, large = _sheet(100_000), service.new_study(traps=TRAPS)
    making = _slowest_ms_during(service, lambda: service.new_study(traps=TRAPS, captures=sheet))
    yield Measure("the slowest capture while another study of 100,000 is being made", making, "ms", most=200)
    body = json.dumps(several(feature(animal=f"M{n}", occasion=1, trap=f"T{n % 400}") for n in range(10_000)))
    send = partial(service.client.post, large.path("captures", "items"), content=body, headers=JSON)
    posting = _slowest_ms_during(service, lambda: send().raise_for_status())
    yield Measure("the slowest while another study is sent 10,000 features at once", posting, "ms")


def _largest_bodies() -> Iterator[bytes]:
    """Just under 50 MB each: the most vertices, the most rows, and more values than are allowed."""
    line = {"type": "LineString", "coordinates": [[21.1234567, 53.1234567]] * 1_999_999}
    yield json.dumps({"inputs": {"along": line}}, separators=(",", ":")).encode()
    rows = [{"animal": f"M{n:020}", "occasion": 1, "trap": "T1", "species": "vole"} for n in range(500_000)]
    yield json.dumps({"inputs": {"area": rows}}).encode()
    yield b"[" + b"{}," * 16_000_000 + b"{}]"


def _peak_mb(service: Service) -> float:
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000


def measures() -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as folder, Service(folder, job_seconds=120) as service:
        small, large = _acknowledged_ms(service)
        yield Measure("a capture acknowledged in a study of 100,000, median", large, "ms", most=50)
        yield Measure("over that in a study of 1,000", large / small, "x", most=2)

        yield from _beside_uploads(service)

        def send(body: bytes) -> int:
            answer = service.client.post("processes/layout/execution", content=body, headers=JSON)
            if answer.status_code == 201:
                service.client.delete(answer.headers["location"])
            return answer.status_code

        with ThreadPoolExecutor(3) as pool:
            assert [*pool.map(send, _largest_bodies())] == [201, 201, 413]
        study = service.new_study(traps=TRAPS, captures=_sheet(499_000))
        assert service.client.get(study.path("captures", "items"), params={"limit": 10_000}).is_success
        yield Measure(
            "the server's own peak, after the largest bodies and 499,000 captures", _peak_mb(service), "MB", most=500
        )
