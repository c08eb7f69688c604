"""What a user's own script does with the Python functions: pools, threads, styles, and results that it keeps."""

import hashlib
import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest
from builders import LIVE_ARGS, codes, small_study
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from serving import PATIENCE_S

import spatialcr
from spatialcr.operations.catalogue import OPERATIONS

TRAPS, CAPTURES = small_study()
LIVE = f"spatialcr.estimate(*{[*map(str, LIVE_ARGS[:2])]}, method='strip', out=out)"


def run_script(text, folder):
    command = [sys.executable, "-c", text]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE_S)


@pytest.mark.slow
def test_a_forked_process_writes_a_result_after_its_parent_did(tmp_path):
    script = f"""
import multiprocessing, spatialcr
def run(out): {LIVE}
run("parent")
with multiprocessing.get_context("fork").Pool(1) as pool: pool.map(run, ["child"])
"""
    assert run_script(script, tmp_path).returncode == 0
    assert (tmp_path / "child/density.tif").read_bytes() == (tmp_path / "parent/density.tif").read_bytes()


def test_a_result_can_be_pickled_and_then_written(tmp_path):
    result = spatialcr.estimate(*LIVE_ARGS[:2], out=tmp_path / "first")
    for one in (result, spatialcr.rerun(tmp_path / "first", out=tmp_path / "second")):
        copy = pickle.loads(pickle.dumps(one))
        assert copy.to_dict() == one.to_dict()
        copy.write(tmp_path / "copy")
        assert (tmp_path / "copy/estimates.csv").read_bytes() == (tmp_path / "first/estimates.csv").read_bytes()


def test_a_result_that_is_written_later_records_the_inputs_that_were_analysed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRAPS.to_csv("traps.csv", index=False)
    CAPTURES.to_csv("captures.csv", index=False)
    result = spatialcr.estimate("traps.csv", "captures.csv", method="strip")
    checksum = hashlib.sha256(Path("captures.csv").read_bytes()).hexdigest()
    CAPTURES[:-5].to_csv("captures.csv", index=False)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    result.write("../result")
    recorded = json.loads((tmp_path / "result/result.json").read_text())["inputs"]["captures"]
    assert recorded == {"name": "captures.csv", "sha256": checksum, "path": "../captures.csv"}
    again = spatialcr.rerun("../result")
    assert [one["input"] for one in again.changed_inputs] == ["captures"]
    assert again.command == "spatialcr rerun result"


@pytest.mark.parametrize("operation", ["estimate", "rerun"])
def test_a_sheet_that_is_saved_during_its_analysis_is_named(tmp_path, operation):
    files = {"traps": tmp_path / "traps.csv", "captures": tmp_path / "captures.csv"}
    TRAPS.to_csv(files["traps"], index=False)
    CAPTURES.to_csv(files["captures"], index=False)
    assert "input-changed" not in codes(spatialcr.estimate(**files, method="strip", out=tmp_path / "result"))

    def save_after_it_was_read(share, message):
        if share > 0.5:
            CAPTURES[:-5].to_csv(files["captures"], index=False)

    values = {**files, "method": "strip"} if operation == "estimate" else {"result": tmp_path / "result"}
    findings = OPERATIONS[operation].run(values, save_after_it_was_read).findings
    assert [one.source for one in findings if one.code == "input-changed"] == ["captures.csv"]


def test_a_report_is_the_same_from_several_threads_and_with_any_style_of_the_users(tmp_path):
    result = spatialcr.estimate(TRAPS, CAPTURES, method="strip", out=tmp_path / "plain")
    with matplotlib.rc_context({"axes.facecolor": "pink", "font.family": "serif"}):
        before = dict(matplotlib.rcParams.copy())
        with ThreadPoolExecutor(2) as threads:
            list(threads.map(result.write, [tmp_path / "one", tmp_path / "two"]))
        assert dict(matplotlib.rcParams.copy()) == before
        assert result.plot(Figure().subplots()).get_facecolor() == to_rgba("pink")
    assert len({(tmp_path / name / "report.html").read_bytes() for name in ("plain", "one", "two")}) == 1
