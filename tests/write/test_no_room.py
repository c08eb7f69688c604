"""A place that cannot be written, and a disk that fills."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest
from builders import LIVE_ARGS, cli

import spatialcr
from spatialcr.batch.checkpoints import Checkpoints
from spatialcr.operations import estimate
from spatialcr.write.folder import drafting
from spatialcr.write.geopackage import write_layer

COMMAND = [sys.executable, "-m", "spatialcr", "estimate", *LIVE_ARGS, "--method=naive"]


def test_a_folder_that_cannot_be_made_is_found_before_the_fit(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("mine")
    monkeypatch.setattr(estimate, "run", lambda *_: pytest.fail("The work began."))
    result = cli("estimate", *LIVE_ARGS, "--out", tmp_path / "file" / "result")
    assert result.exit_code == 2
    assert "cannot be written there" in result.stderr
    with pytest.raises(spatialcr.InputError, match="cannot be written there"):
        spatialcr.estimate(*LIVE_ARGS[:2], out=tmp_path / "file")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_refused_study_leaves_no_folder(tmp_path):
    assert cli("estimate", "no-traps.csv", "no-captures.csv", "--out", tmp_path / "a" / "b").exit_code == 2
    assert not [*tmp_path.iterdir()]


def leave_free(disk, size):
    with (disk / "ballast").open("wb") as file:
        file.write(bytes(shutil.disk_usage(disk).free - size))


@pytest.mark.slow
def test_a_disk_that_fills_at_any_point_gets_a_message_and_keeps_the_earlier_result(small_disk):
    out, result = small_disk / "result", spatialcr.estimate(*LIVE_ARGS[:2], habitat=LIVE_ARGS[3])
    earlier = {path: path.read_bytes() for path in result.write(out)}
    for tenth in range(10):
        leave_free(small_disk, sum(map(len, earlier.values())) * tenth // 10 + 4096)
        with pytest.raises(spatialcr.InputError, match="No space left"):
            result.write(out)
        assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == earlier


@pytest.mark.slow
def test_json_sent_to_a_full_disk(small_disk):
    leave_free(small_disk, 0)
    with (small_disk / "result.json").open("w") as file:
        run = subprocess.run([*COMMAND, "--json"], stdout=file, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 2
    assert (
        run.stderr == "Error: the result could not be printed in full (No space left on device). "
        "Make room, or send it elsewhere.\n"
    )


@pytest.mark.slow
def test_a_layer_that_is_too_large_for_the_room_that_is_left(small_disk):
    """SQLite writes a layer as it commits, and gives the room back when that fails."""
    layer = pd.DataFrame({"text": ["a" * 1000] * 1500})
    leave_free(small_disk, 1_300_000)
    with (
        pytest.raises(spatialcr.InputError, match="No space left"),
        drafting(small_disk / "result", [], bool) as draft,
    ):
        write_layer(layer, draft.path / "result.gpkg", "notes")


@pytest.mark.slow
def test_work_that_there_is_no_room_to_keep_leaves_no_part_behind(small_disk, monkeypatch):
    monkeypatch.setenv("SPATIALCR_CACHE", str(small_disk))
    leave_free(small_disk, 50_000)
    checkpoints = Checkpoints()
    checkpoints.keep(checkpoints.path_of(b"task"), bytes(100_000))
    assert [*checkpoints.folder.iterdir()] == []
