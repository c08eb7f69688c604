"""The service on loopback, with two workers: one warm request, many clients, and /health under load."""

import statistics
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from harness import REFERENCE, ROOT, Measure, seconds, tree_mb

sys.path.append(str(ROOT / "tests"))
from serving import Service

MICE = {name: REFERENCE / "deermouse" / f"{name}.csv" for name in ("traps", "captures")}


def _crowd(service: Service, clients: int, duration_s: float) -> Iterator[Measure]:
    end, memory = time.monotonic() + duration_s, []

    def client() -> list[int]:
        statuses = []
        while time.monotonic() < end:
            statuses.append(service.upload(**MICE, method="strip").status_code)
        return statuses

    with ThreadPoolExecutor(clients) as pool:
        running = [pool.submit(client) for _ in range(clients)]
        while time.monotonic() < end:
            memory.append(tree_mb(service.process.pid))
            time.sleep(0.5)
    statuses, third = Counter(status for one in running for status in one.result()), len(memory) // 3
    yield Measure(f"{clients} clients for {duration_s:g} s: results a second", statuses[200] / duration_s, "")
    yield Measure("answers other than 200 and 429", statuses.total() - statuses[200] - statuses[429], "", most=0)
    yield Measure("memory of all processes", max(memory), "MB")
    growth = statistics.mean(memory[-third:]) / statistics.mean(memory[third:-third])
    yield Measure("memory in the last third over the middle third", growth, "x", most=1.02)


def _health_under_load(service: Service) -> Iterator[Measure]:
    slow = {"method": "secr", "model": ["g0 ~ t", "g0 ~ h2", "g0 ~ bk", "g0 ~ b"], "buffer": 120, "cell_size": 0.8}
    jobs = [service.upload(headers={"Prefer": "respond-async"}, **MICE, **slow).json()["jobID"] for _ in range(4)]
    service.wait_for(jobs[1], "running")
    times = []
    for _ in range(200):
        times.append(seconds(lambda: service.client.get("health").raise_for_status(), 1))
        time.sleep(0.02)
    busy = sum(service.status(job)["status"] == "running" for job in jobs)
    yield Measure("workers busy with secr", busy, "", least=2)
    yield Measure("/health meanwhile, slowest of 200", 1000 * max(times), "ms", most=100)


def measures() -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        for repeats in (10, 41):
            warm = seconds(lambda: service.upload(**MICE, method="strip").raise_for_status(), repeats)
        yield Measure("a warm strip request for the deer mice", 1000 * warm, "ms", most=100)
        yield from _crowd(service, 32, 30)
        yield from _health_under_load(service)
