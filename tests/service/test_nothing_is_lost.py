"""What got a 2xx survives kills, stops, backups, a full disk and an upgrade."""

import itertools
import os
import random
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import httpx
import pytest
from builders import LIVE
from fastapi.testclient import TestClient
from releases import RELEASES, writable_copy
from serving import Service, Study, feature, file_links, until
from spatialcr_service.app import create_app
from spatialcr_service.backup import back_up
from spatialcr_service.config import Config
from spatialcr_service.store import Store
from spatialcr_service.studies.store import Studies

TRAPS = ("traps.csv", b"trap,x,y\nA,0,0\nB,10,0\n")
FILES = {"traps": LIVE / "traps.gpkg", "captures": LIVE / "captures.csv"}


def capture(name):
    return feature(name, animal=name, trap="A", occasion=1)


def serve(*flags):
    return subprocess.run([sys.executable, "-m", "spatialcr_service", *flags], capture_output=True, text=True)


class Crews:
    """Writers that send each capture until it is acknowledged, as a field app would."""

    def __init__(self, study, count):
        self.study, self.acknowledged, self.is_over = study, [], threading.Event()
        self._pool = ThreadPoolExecutor(count)
        self._writers = [self._pool.submit(self._write, crew) for crew in range(count)]

    def _write(self, crew):
        with httpx.Client(trust_env=False, timeout=900) as client:
            for name in (f"{crew}-{number}" for number in itertools.count()):
                while True:
                    if self.is_over.is_set():
                        return
                    try:
                        client.post(
                            self.study.service.url + self.study.path("captures", "items"), json=capture(name)
                        ).raise_for_status()
                        self.acknowledged.append(name)
                        break
                    except httpx.TransportError:
                        time.sleep(0.02)

    def wait_for_more(self):
        so_far = len(self.acknowledged)
        until(lambda: len(self.acknowledged) > so_far + 4 or any(one.done() for one in self._writers))

    def stop(self):
        self.is_over.set()
        for writer in self._writers:
            writer.result()


@pytest.mark.slow
def test_four_writers_and_twenty_kills(tmp_path):
    service, chance = Service(tmp_path, workers=1), random.Random(17)
    with service:
        study = service.new_study(traps=TRAPS)
    crews = Crews(study, 4)
    try:
        for _ in range(20):
            with service:
                crews.wait_for_more()
                time.sleep(chance.uniform(0, 0.2))
                service.process.kill()
    finally:
        crews.stop()
    with service:
        stored = [one["id"] for one in study.items()]
    assert len(stored) == len({*stored}) <= len(crews.acknowledged) + 4 and {*crews.acknowledged} <= {*stored}
    assert len(crews.acknowledged) > 100


@pytest.mark.slow
def test_a_backup_made_while_crews_write_serves_as_it_is(tmp_path):
    (tmp_path / "restored").mkdir()
    with Service(tmp_path, workers=1) as service:
        study, answer = service.new_study(traps=TRAPS), service.upload(**FILES, method="naive")
        crews, flags = Crews(study, 2), ["--data-dir", tmp_path / "data", "--backup", tmp_path / "restored/data"]
        crews.wait_for_more()
        before, done = [*crews.acknowledged], serve(*flags)
        crews.stop()
    assert done.returncode == 0 and "new folder" in serve(*flags).stderr
    assert not [path for path in tmp_path.rglob("*-wal") if path.stat().st_size]
    with Service(tmp_path / "restored", workers=1) as restored:
        copy = Study(restored, study.id)
        assert {*before} <= {one["id"] for one in copy.items()} and copy.run("check").json()["study"]["animals"] >= len(
            before
        )
        results = restored.client.get(f"jobs/{answer.links['monitor']['url'][-32:]}/results").json()
        assert restored.client.get(file_links(results)["estimates.csv"]).is_success


@pytest.mark.slow
def test_folders_that_the_database_does_not_know_stay(tmp_path):
    service, data = Service(tmp_path, workers=1, keep_hours=1 / 3600), tmp_path / "data"
    with service:
        pass
    old = {name: (data / name).read_bytes() for name in ("jobs.sqlite", "studies.sqlite")}
    with service:
        study = service.new_study(traps=TRAPS)
        job = service.post({"counts": [9, 5, 2]}, "abundance").links["monitor"]["url"]
        until(lambda: service.client.get(job).status_code == 404)
        assert len(study.items("traps")) == 2
    (data / "jobs" / ("ab" * 16)).mkdir()
    for name, content in old.items():
        (data / name).write_bytes(content)
    with service:
        assert (data / "jobs" / ("ab" * 16)).exists() and (data / "studies" / study.id).exists()
    assert "of no known job" in service.log.read_text()


def fill(disk):
    with (disk / "ballast").open("wb", buffering=0) as file, suppress(OSError):
        while file.write(bytes(4096)):
            pass


@pytest.mark.slow
def test_a_full_disk_gets_507_strands_no_job_and_is_got_over(small_disk, tmp_path):
    with Service(tmp_path, workers=1) as service:
        study, stored = service.new_study(traps=TRAPS), []
        (worker,) = service.workers()
        worker.suspend()
        later = {"Prefer": "respond-async", "Idempotency-Key": "k"}
        jobs = [
            service.upload(headers=headers, **FILES, method="naive").json()["jobID"]
            for headers in (later, {"Prefer": "respond-async"})
        ]
        fill(small_disk)
        worker.resume()
        for job in jobs:
            assert service.wait_for(job, "failed", "successful")["status"] == "failed"
            assert service.client.get(f"jobs/{job}/results").status_code == 507
        fill_again = itertools.count()
        while (answer := study.add(capture(name := f"c{next(fill_again)}"))).is_success:
            stored.append(name)
        assert answer.status_code == service.upload(**FILES).status_code == 507
        assert [one["id"] for one in study.items()] == stored
        (small_disk / "ballast").unlink()
        assert study.add(capture(name)).status_code == 201
        service.wait_for(service.upload(headers=later, **FILES, method="naive").json()["jobID"], "successful")
    with service:
        assert [one["id"] for one in study.items()] == [*stored, name]
        assert {service.status(job)["status"] for job in jobs} == {"failed"}
    assert "Traceback" not in service.log.read_text()


CUT_OFF = """
import os, sqlite3, sys
from pathlib import Path
from spatialcr_service.store import Store
connect = sqlite3.connect
def dying(*arguments, **options):
    database = connect(*arguments, **options)
    database.set_trace_callback(lambda statement: sys.argv[2] in statement and os._exit(9))
    return database
sqlite3.connect = dying
Store(Path(sys.argv[1]))
"""


IN_FORMAT_1 = [release for release in RELEASES if not (release / "service-data/studies.sqlite").exists()]


@pytest.mark.parametrize("release", IN_FORMAT_1, ids=lambda release: release.name)
def test_a_migration_that_is_cut_off_spoils_nothing(release, tmp_path):
    def state(folder):
        with closing(sqlite3.connect(folder / "jobs.sqlite")) as database:
            return database.execute("PRAGMA user_version").fetchone()[0], database.execute(
                "SELECT * FROM jobs"
            ).fetchall()

    data, before = (
        writable_copy(release / "service-data", tmp_path / "data"),
        state(writable_copy(release / "service-data", tmp_path / "old")),
    )
    for statement in ("journal_mode", "ALTER TABLE", "CREATE INDEX", "user_version = 3", "COMMIT"):
        assert subprocess.run([sys.executable, "-c", CUT_OFF, data, statement]).returncode == 9
        assert state(data) == before
    assert subprocess.run([sys.executable, "-c", CUT_OFF, data, "checkpoint"]).returncode == 9
    assert before[0] == 1 and before[1] and state(data) == (3, [(*job, None) for job in before[1]])


IN_FORMAT_2 = [release for release in RELEASES if release.name == "b3c640b"]
UPGRADE_CUT_OFF = CUT_OFF.replace("spatialcr_service.store", "spatialcr_service.studies.store").replace(
    "Store", "Studies"
)


def versions_in(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT version, id, place, ended, properties, author, stored FROM records").fetchall()


@pytest.mark.slow
@pytest.mark.parametrize("release", IN_FORMAT_2, ids=lambda release: release.name)
def test_an_upgrade_of_the_studies_that_is_cut_off_is_begun_again(release, tmp_path):
    data = writable_copy(release / "service-data", tmp_path / "data")
    before = versions_in(data / "studies.sqlite")
    for statement in ("INSERT INTO records", "INSERT INTO study", "DROP TABLE studies", "user_version = 3"):
        assert subprocess.run([sys.executable, "-c", UPGRADE_CUT_OFF, data, statement]).returncode == 9
        assert versions_in(data / "studies.sqlite") == before
    assert subprocess.run([sys.executable, "-c", UPGRADE_CUT_OFF, data, "no statement"]).returncode == 0
    (own,) = data.glob("studies/*/study.sqlite")
    assert len(before) > 200
    assert sorted(versions_in(own)) == sorted(before)
    with Service(tmp_path, workers=1) as service:
        study = Study(service, own.parent.name)
        first = study.items()[0]
        changed = service.client.patch(
            study.path("captures", "items", first["id"]),
            json={"properties": {"remarks": "later"}},
            headers={"If-Match": f'"{first["version"]}"'},
        )
    assert changed.json()["version"] > max(version for version, *_ in before)


@pytest.fixture
def flushed(monkeypatch):
    """The files and folders that have had fsync, by their inodes, which a rename keeps."""
    inodes, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda handle: (inodes.add(os.fstat(handle).st_ino), fsync(handle)))
    return inodes


def test_a_studys_files_and_a_backup_are_flushed_before_they_are_acknowledged(flushed, tmp_path):
    def unflushed(folder):
        lasting = [
            path for path in [folder.parent, folder, *folder.rglob("*")] if path.name[-4:] not in ("-wal", "-shm")
        ]
        assert any(path.suffix == ".csv" for path in lasting)
        return [path for path in lasting if path.stat().st_ino not in flushed]

    data = tmp_path / "data"
    data.mkdir()
    app = create_app(Config(workers=1, data_dir=data), Store(data), Studies(data))
    with TestClient(app, base_url="http://localhost") as client:
        study = client.post("studies", files={"traps": TRAPS}).json()["id"]
        assert unflushed(data / "studies" / study) == []
        client.patch(f"studies/{study}", files={"traps": ("more.csv", TRAPS[1] + b"C,20,0\n")}).raise_for_status()
        assert unflushed(data / "studies" / study) == []
    back_up(data, tmp_path / "copies" / "backup")
    assert unflushed(tmp_path / "copies" / "backup") == []


@pytest.mark.slow
def test_a_study_that_is_being_written_to_holds_up_no_other(tmp_path):
    with Service(tmp_path, workers=1) as service:
        busy, other = (service.new_study(traps=TRAPS) for _ in range(2))
        path = tmp_path / "data/studies" / busy.id / "study.sqlite"
        with ThreadPoolExecutor(1) as pool, closing(sqlite3.connect(path, isolation_level=None)) as holder:
            holder.execute("BEGIN IMMEDIATE")
            waiting = pool.submit(busy.add, capture("a"))
            assert other.add(capture("b")).status_code == 201
            assert busy.items() == []
        assert waiting.result().status_code == 201
