"""The warm worker that the plugin keeps, as a real process."""

import json
import subprocess
import sys

import pyogrio
import pytest
from builders import LIVE, LIVE_ARGS, cli_json

STUDY = {"traps": str(LIVE / "traps.gpkg"), "captures": str(LIVE / "captures.csv"), "habitat": str(LIVE_ARGS[-1])}


def test_it_answers_one_request_after_another_and_ends_with_its_input(tmp_path):
    strip = {**STUDY, "method": "strip", "border": 20}
    requests = [
        {"operation": "estimate", "inputs": {**STUDY, "by": "colour"}, "out": None},
        {"operation": "estimate", "inputs": strip, "out": str(tmp_path / "all")},
        {"operation": "estimate", "inputs": strip, "out": str(tmp_path), "only_layer": "border_zone"},
        {"operation": "check", "inputs": STUDY, "out": None},
    ]
    lines = "".join(json.dumps(request) + "\n" for request in requests)
    run = subprocess.run([sys.executable, "-m", "spatialcr", "worker"], input=lines, capture_output=True, text=True)
    replies = [reply for reply in map(json.loads, run.stdout.splitlines()) if "progress" not in reply]
    assert (run.returncode, [next(iter(reply)) for reply in replies]) == (0, ["refused", *["document", "done"] * 3])
    assert "“Separately by”" in replies[0]["refused"][0]["message"]
    expected = cli_json("estimate", *LIVE_ARGS, "--method", "strip", "--border", 20)
    assert replies[1]["document"]["estimates"][0]["se"] == pytest.approx(expected["estimates"][0]["se"], rel=1e-12)
    assert (tmp_path / "all/report.html").exists()
    assert pyogrio.list_layers(tmp_path / "result.gpkg")[:, 0].tolist() == ["border_zone"]
    terms = replies[5]["document"]["terms"]
    assert "habitat" in terms["D"] and "b" in terms["g0"] and "b" not in terms["D"]
