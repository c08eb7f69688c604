"""A real service on a free loopback port."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil

PATIENCE_S = 900
"""Only a hang lasts this long, however busy the machine is."""


def until(condition):
    """The first true value of a condition."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


class Service:
    def __init__(self, folder, **settings):
        self.folder, self.settings, self.log = Path(folder), {"workers": 2, **settings}, Path(folder) / "log.txt"

    def __enter__(self):
        environment = {**os.environ, **{f"SPATIALCR_{name.upper()}": str(v) for name, v in self.settings.items()}}
        command = [sys.executable, "-m", "spatialcr_service", "--port", "0", "--data-dir", self.folder / "data"]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=log, text=True)
        found = re.search(r"http://\S+", self.process.stdout.readline())
        assert found, self.log.read_text()
        self.url = found[0]
        headers = {"Authorization": f"Bearer {self.settings['token']}"} if "token" in self.settings else {}
        self.client = httpx.Client(base_url=self.url, headers=headers, timeout=PATIENCE_S, trust_env=False)
        self.client.get("health").raise_for_status()
        return self

    def __exit__(self, *_):
        self.client.close()
        self.process.terminate()
        self.process.communicate(timeout=PATIENCE_S)

    def workers(self):
        return [
            child for child in psutil.Process(self.process.pid).children() if "spawn_main" in " ".join(child.cmdline())
        ]

    def post(self, inputs, process="estimate", **headers):
        return self.client.post(f"processes/{process}/execution", json={"inputs": inputs}, headers=headers)

    def new_study(self, **inputs):
        response = self.send_form("POST", "studies", **inputs)
        assert response.status_code == 201, response.text
        return Study(self, response.json()["id"])

    def upload(self, process="estimate", headers=None, **inputs):
        return self.send_form("POST", f"processes/{process}/execution", headers, **inputs)

    def send_form(self, verb, path, headers=None, **inputs):
        """Paths and (name, bytes) pairs go as files, and the rest as text. A list repeats its field."""
        parts = [
            (
                name,
                (one.name, one.read_bytes())
                if isinstance(one, Path)
                else one
                if isinstance(one, tuple)
                else (None, str(one)),
            )
            for name, value in inputs.items()
            for one in (value if isinstance(value, list) else [value])
        ]
        return self.client.request(verb, path, files=parts, headers=headers)

    def status(self, job):
        return self.client.get(f"jobs/{job}").json()

    def wait_for(self, job, *statuses):
        return until(lambda: (status := self.status(job))["status"] in statuses and status)


def feature(feature_id=None, **properties):
    return {"type": "Feature", "id": feature_id, "geometry": None, "properties": properties}


def several(features):
    return {"type": "FeatureCollection", "features": list(features)}


class Study:
    """A study in a service, which may be restarted."""

    def __init__(self, service, study_id):
        self.service, self.id = service, study_id

    def path(self, collection="captures", *more):
        return "/".join([f"collections/{self.id}.{collection}", *map(str, more)])

    def add(self, document, collection="captures"):
        return self.service.client.post(self.path(collection, "items"), json=document)

    def items(self, collection="captures", **query):
        """Every feature, by way of the links to the next page."""
        found, page = [], self.service.client.get(self.path(collection, "items"), params={"limit": 1000, **query})
        while True:
            found += page.raise_for_status().json()["features"]
            following = [link["href"] for link in page.json()["links"] if link["rel"] == "next"]
            if not following:
                return found
            page = self.service.client.get(following[0])

    def token(self, access="write"):
        return self.service.client.post(f"studies/{self.id}/tokens", json={"access": access}).json()["token"]

    def run(self, process="estimate", **inputs):
        return self.service.post({"study": self.id, **inputs}, process)


def file_links(document):
    return {link["title"]: link["href"] for link in document["links"] if link["rel"] == "enclosure"}
