"""Jobs: progress, cancellation, caps, repeats, crashes and expiry."""

import json
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest
from builders import LIVE
from serving import Service, file_links, until

pytestmark = pytest.mark.slow

ASYNC = {"Prefer": "respond-async"}
FILES = {"traps": LIVE / "traps.gpkg", "captures": LIVE / "captures.csv"}
COUNTS = {"counts": [28, 20, 18, 25, 10], "estimator": "janion"}


def start_slow(service):
    """A job of some seconds."""
    models = ["g0 ~ t", "g0 ~ b", "g0 ~ h2", "g0 ~ bk", "sigma ~ 1", "sigma ~ b"]
    response = service.upload(headers=ASYNC, **FILES, method="secr", model=models, buffer=60, cell_size=2)
    assert response.status_code == 201 and response.headers["location"].endswith(response.json()["jobID"])
    return response.json()["jobID"]


def fitting(service, job):
    return until(lambda: service.status(job)["message"].startswith("secr"))


def test_progress_a_full_queue_and_cancellation(tmp_path):
    with Service(tmp_path, workers=1, queue=1) as service:
        running, waiting = start_slow(service), start_slow(service)
        fitting(service, running)
        (worker,) = service.workers()
        assert service.status(waiting)["status"] == "accepted"
        assert service.client.get(f"jobs/{running}/results").json()["type"].endswith("result-not-ready")
        refused = service.post(COUNTS, "abundance")
        assert refused.status_code == 429 and "retry-after" in refused.headers
        for job in (waiting, running):
            assert service.client.delete(f"jobs/{job}").json()["status"] == "dismissed"
        until(lambda: not worker.is_running() and not any((tmp_path / "data/jobs").iterdir()))
        assert service.post(COUNTS, "abundance").status_code == 200
        page = service.client.get("jobs?limit=2").json()
        assert [job["status"] for job in page["jobs"]] == ["successful", "dismissed"] and page["links"][1][
            "rel"
        ] == "next"


def test_a_repeated_key_gets_the_same_job(tmp_path):
    key = {"Idempotency-Key": "night-3"}
    with Service(tmp_path) as service, ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: service.upload(headers=key, **FILES, method="strip").json(), range(4)))
        assert answers[0]["estimates"] and all(answer == answers[0] for answer in answers)
        assert len(service.client.get("jobs").json()["jobs"]) == len([*(tmp_path / "data/jobs").iterdir()]) == 1
        assert service.upload(headers=key, **FILES, method="naive").json()["type"].endswith("key-reused")


def start_endless(service):
    """A job of about an hour."""
    return service.post({"preset": "validation", "replicates": 2000}, "compare", **ASYNC).json()["jobID"]


@pytest.mark.parametrize(
    ("cap", "start", "words"),
    [({"job_seconds": 20}, start_endless, "over 20 s"), ({"job_memory_mb": 330}, start_slow, "over 330 MB")],
)
def test_a_job_past_a_cap_fails_alone(tmp_path, cap, start, words):
    with Service(tmp_path, workers=1, **cap) as service:
        job = start(service)
        assert words in service.wait_for(job, "failed", "successful")["message"]
        assert service.client.get(f"jobs/{job}/results").status_code == 422
        assert service.post(COUNTS, "abundance").status_code == 200


def test_a_worker_that_dies_fails_only_its_own_job(tmp_path):
    with Service(tmp_path) as service:
        jobs = [start_slow(service), start_slow(service)]
        assert all(fitting(service, job) for job in jobs)
        service.workers()[0].kill()
        failed, other = sorted(
            (service.wait_for(job, "failed", "successful") for job in jobs), key=lambda s: s["status"]
        )
        assert "worker died" in failed["message"] and other["status"] == "successful"


def test_jobs_outlive_kill_9(tmp_path):
    service = Service(tmp_path, workers=1)
    with service:
        before = service.upload(**FILES, method="strip")
        done, running = before.links["monitor"]["url"].rpartition("/")[2], start_slow(service)
        waiting = service.post(COUNTS, "abundance", **ASYNC).json()["jobID"]
        fitting(service, running)
        (worker,) = service.workers()
        service.process.kill()
        until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    with service:
        fitting(service, running)
        service.process.kill()
    with service:
        assert "stopped twice" in service.wait_for(running, "failed")["message"]
        service.wait_for(waiting, "successful")
        after = service.client.get(f"jobs/{done}/results").json()
        assert after["estimates"] == before.json()["estimates"]
        assert service.client.get(file_links(after)["result.json"]).json()["estimates"] == after["estimates"]


def test_jobs_expire(tmp_path):
    with Service(tmp_path, workers=1, keep_hours=1 / 3600) as service:
        job = service.post(COUNTS, "abundance").links["monitor"]["url"]
        until(lambda: service.client.get(job).status_code == 404 and not any((tmp_path / "data/jobs").iterdir()))


def test_a_folder_of_format_1_opens(tmp_path):
    """Written out in full, so that no change to the store can alter it."""
    job, folder = "ab" * 16, tmp_path / "data/jobs" / ("ab" * 16)
    (folder / "inputs/captures").mkdir(parents=True)
    rows = [{"animal": animal, "occasion": night} for animal, night in zip("abcdabef", "11112222")]
    (folder / "inputs/captures/captures.rows").write_text(json.dumps(rows))
    request = '{"options": {"estimator": ["petersen"]}, "sources": {"captures": "inputs/captures/captures.rows"}}'
    with closing(sqlite3.connect(tmp_path / "data/jobs.sqlite")) as db, db:
        db.execute(
            "CREATE TABLE jobs "
            "(id, process, request, fingerprint, key, status, attempts, created, started, finished, outcome)"
        )
        db.execute(
            "INSERT INTO jobs VALUES (?, 'abundance', ?, '', NULL, 'running', 1, 1.7e9, 1.7e9, NULL, NULL)",
            (job, request),
        )
        db.execute("PRAGMA user_version = 1")
    with Service(tmp_path, workers=1) as service:
        service.wait_for(job, "successful")
        assert service.client.get(f"jobs/{job}/results").json()["estimates"][0]["abundance"] == 4 * 4 / 2


def test_a_folder_in_use_or_from_a_later_version_is_refused(tmp_path):
    def complaint():
        command = [sys.executable, "-m", "spatialcr_service", "--port", "0", "--data-dir", tmp_path / "data"]
        run = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert run.returncode == 2
        return run.stderr

    with Service(tmp_path, workers=1):
        assert "Stop any service" in complaint()
    with closing(sqlite3.connect(tmp_path / "data/jobs.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    assert "later spatialcr" in complaint()
