import os
import shutil
import subprocess

import pytest
from hypothesis import settings
from releases import REFERENCE

from spatialcr.arrays import collect_garbage_seldom, one_thread

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    os.environ["SPATIALCR_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session", autouse=True)
def as_in_a_process_of_our_own():
    """Threads of BLAS in two workers would fight over the cores."""
    collect_garbage_seldom()
    with one_thread():
        yield


@pytest.fixture(scope="session")
def reference():
    if not (REFERENCE / "deermouse").is_dir():
        pytest.skip("the reference data were not found: set SPATIALCR_REFERENCE")
    return REFERENCE


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("SPATIALCR_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, which SPATIALCR_NO_SKIPS forbids: {report.longrepr[2]}"
    return report


@pytest.fixture
def small_disk(tmp_path):
    (tmp_path / "data").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=20m", "tmpfs", tmp_path / "data"]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("A small disk cannot be mounted without root, so a full one was not tested")
    yield tmp_path / "data"
    subprocess.run(["umount", "--lazy", tmp_path / "data"], check=True)
