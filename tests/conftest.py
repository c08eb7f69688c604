import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    os.environ["SPATIALCR_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def reference():
    folder = Path(os.environ.get("SPATIALCR_REFERENCE", ROOT / "../shared/reference")).resolve()
    if not (folder / "deermouse").is_dir():
        pytest.skip("the reference data were not found: set SPATIALCR_REFERENCE")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("SPATIALCR_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, which SPATIALCR_NO_SKIPS forbids: {report.longrepr[2]}"
    return report
