"""The package, installed apart from the checkout. Its dependencies come from the test environment."""

import os
import subprocess
import sys

import pytest
from builders import LIVE_ARGS, ROOT


@pytest.mark.parametrize("route", ["wheel", "git"])
@pytest.mark.slow
def test_an_installed_copy_writes_the_report(route, tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    if route == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("spatialcr-*-py3-none-any.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy of the project is not a git checkout")
    site = tmp_path / "site"
    subprocess.run([*pip, "install", "--no-deps", "--no-build-isolation", "--target", site, package], check=True)
    apart = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}, "check": True, "text": True}
    where = subprocess.run([sys.executable, "-c", "import spatialcr; print(spatialcr)"], capture_output=True, **apart)
    assert "site" in where.stdout and str(ROOT / "spatialcr") not in where.stdout
    subprocess.run([sys.executable, "-m", "spatialcr", "estimate", *LIVE_ARGS, "--out", "result"], **apart)
    assert "animals per ha" in (tmp_path / "result/report.html").read_text(encoding="utf-8")
