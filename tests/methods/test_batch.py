"""Many sessions in one run: on all cores, on Dask, with faults, and after an interruption."""

import asyncio
import multiprocessing
import os
import pickle
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from builders import cli, small_study
from serving import PATIENCE_S, Service, until

import spatialcr
from spatialcr.batch import executors
from spatialcr.batch import run as batch_run
from spatialcr.batch.executors import Cores
from spatialcr.batch.run import run_tasks
from spatialcr.batch.settings import Where
from spatialcr.methods import run as density_run
from spatialcr.operations.analysis import Analysis
from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.progress import silent
from spatialcr.secr.fitting import blocks

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study():
    """Four grids in two habitats, each trapped four times."""
    traps, captures = [], []
    for number in range(16):
        grid, (own, sheet) = number % 4, small_study(number, density=(60, 50, 30, 25)[number % 4])
        traps.append(own.assign(session=number, x=own.x + 1000 * grid, habitat="wood" if grid < 2 else "field"))
        captures.append(
            sheet.assign(session=number, date=[f"2024-0{number // 4 + 4}-1{night}" for night in sheet.occasion])
        )
    return {"traps": pd.concat(traps), "captures": pd.concat(captures)}


@pytest.fixture(scope="module")
def alone(study):
    return spatialcr.estimate(**study, workers=1)


def test_all_cores_give_the_identical_result(study, alone):
    assert spatialcr.estimate(**study, workers=2).to_dict() == alone.to_dict()


def test_the_default_on_two_cores_writes_the_same_files_and_leaves_no_process(study, alone, tmp_path, monkeypatch):
    monkeypatch.setattr(batch_run.Workers, "_available", 2)
    shared, real = [], Cores.run_beside
    monkeypatch.setattr(Cores, "run_beside", lambda *given, **named: shared.append(1) or real(*given, **named))
    before = {*_workers()}
    assert spatialcr.estimate(**study, out=tmp_path / "two").to_dict() == alone.to_dict()
    assert len(shared) == 2  # the analyses, and then the figures
    assert {*_workers()} <= before
    alone.write(tmp_path / "one")
    one, two = ({path.name: path.read_bytes() for path in tmp_path.glob(f"{n}/figures/*")} for n in ("one", "two"))
    assert len(one) >= 4 and one == two
    one, two = (
        re.findall('src="data:[^"]+', (tmp_path / n / "report.html").read_text("utf-8")) for n in ("one", "two")
    )
    assert len(one) > 4 and one == two


def _workers(parent=None):
    """process_iter passes over a process that ends while it looks."""
    every = (process.info for process in psutil.process_iter(["pid", "ppid", "cmdline"]))
    own = (one for one in every if one["ppid"] == (parent or os.getpid()))
    return [one["pid"] for one in own if "popen_loky" in " ".join(one["cmdline"] or [])]


def test_this_process_works_beside_another_whose_result_is_kept_at_once(tmp_path):
    """The first task here ends only once the result of the second, which the other process must take, has arrived."""
    arrived = {}

    def here(number):
        until(lambda: arrived)
        return "here"

    tasks = dict.fromkeys((0, 1), pickle.dumps(partial(getattr, 7, "real")))
    with closing(Cores(1)) as cores:
        assert dict(cores.run_beside(tasks, here, on_arrival=arrived.__setitem__)) == {0: "here", 1: 7}
    assert arrived == {1: 7}


def _fatal_to_another_process(parent, mark, progress):
    if os.getpid() != parent:
        mark.touch()
        os._exit(1)
    return "done here"


def test_a_figure_whose_process_dies_is_drawn_here(tmp_path, monkeypatch):
    monkeypatch.setattr(batch_run.Workers, "_available", 2)
    task = partial(_fatal_to_another_process, os.getpid(), tmp_path / "died")
    with closing(batch_run.Workers(Where())) as workers:
        workers.expect_long_tasks(1, [])
        assert workers.run_unkept([task], partial(until, (tmp_path / "died").exists)) == ["done here"]


def _document_of(study):
    return spatialcr.estimate(**study).to_dict()


def test_a_worker_of_the_users_own_pool_does_the_work_itself(study, alone):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(_document_of, [study]) == alone.to_dict()


def test_where_no_process_can_start_the_work_is_done_here(study, alone, monkeypatch):
    def refuse(*given, **named):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr(batch_run.Workers, "_available", 2)
    monkeypatch.setattr("loky.ProcessPoolExecutor", refuse)
    monkeypatch.setattr(batch_run, "_WORTH_STARTING_PROCESSES_S", -1.0)
    assert _document_of(study) == alone.to_dict()


def test_ctrl_c_while_another_process_starts_gives_one_line(study, tmp_path):
    for name, frame in study.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    command = [sys.executable, "-m", "spatialcr", "estimate", "traps.csv", "captures.csv", "--workers=2"]
    heeding = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    apart = {"start_new_session": True, "preexec_fn": heeding}
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, **apart) as running:
        until(lambda: _workers(running.pid))
        os.killpg(running.pid, signal.SIGINT)
        assert running.stderr.read() == "Interrupted. Any earlier result is unchanged.\n"


def test_the_table_the_means_and_the_report(alone, tmp_path):
    alone.write(tmp_path)
    table = pd.read_csv(tmp_path / "estimates.csv").query("recommended")
    assert table.groupby("grid").start_date.nunique().tolist() == [4] * 4
    by_grid, means = table.groupby("grid").density_per_ha.mean(), {mean.habitat: mean for mean in alone.habitat_means}
    assert [means[name].density_per_ha for name in ("wood", "field")] == pytest.approx(
        [by_grid[:2].mean(), by_grid[2:].mean()], rel=0.01
    )
    assert means["wood"].lower < 55 < means["wood"].upper and means["field"].lower < 27.5 < means["field"].upper
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Density through time" in page and "Mean density across grids" in page


def test_sessions_that_were_analysed_apart_are_pooled_as_a_joint_fit_is(study, alone):
    apart = spatialcr.estimate(**study, method="strip")
    by_grid, mean = apart.to_frame().groupby("grid").density_per_ha.mean(), apart.habitat_means[0]
    assert mean.density_per_ha == pytest.approx(by_grid.mean(), rel=0.02)
    joint = alone.habitat_means[0]
    assert mean.upper / mean.lower == pytest.approx(joint.upper / joint.lower, rel=0.1)


def test_sessions_with_no_catch_count_as_none_and_a_thin_mean_is_withheld(study):
    sheet, options = study["captures"], {"traps": study["traps"], "method": "secr", "session": [0, 4, 8]}
    analysis = spatialcr.estimate(captures=sheet[sheet.session != 4], **options)
    assert analysis.habitat_means[0].density_per_ha == pytest.approx(
        sum(row.density_per_ha for row in analysis.estimates) / 3
    )
    thin = spatialcr.estimate(captures=sheet[(sheet.session == 0) | (sheet.occasion == 1)], **options).habitat_means[0]
    assert (thin.density_per_ha, thin.sessions_left_out) == (None, 2)


def test_a_session_that_breaks_stops_no_other(study, alone, monkeypatch):
    real = density_run.with_rows
    monkeypatch.setattr(
        density_run, "with_rows", lambda *given, result: [][0] if given[1].name == "3" else real(*given, result)
    )
    sheet = study["captures"].assign(trap=np.where(study["captures"].session == 5, "nowhere", study["captures"].trap))
    analysis = spatialcr.estimate(study["traps"], sheet, workers=1)
    assert {row.session for row in analysis.estimates if row.recommended} == {*map(str, range(16))} - {"3", "5"}
    apart, expected = (
        [replace(row, fit=None) for row in one.estimates if row.method != "secr-auto"] for one in (analysis, alone)
    )
    assert apart == [row for row in expected if row.session not in ("3", "5")]
    reasons = {row.session: row.reason for row in analysis.skipped}
    assert "IndexError" in reasons["3"] and "nowhere" in reasons["5"]


def test_a_task_that_kills_its_process_stops_no_other(tmp_path):
    tasks = [partial(getattr, number, "real") for number in range(1, 9)]
    tasks[3] = partial(_fatal_to_another_process, os.getpid(), tmp_path / "died")
    results = run_tasks(tasks, Where(workers=2), silent, "tasks")
    assert "process died" in results.pop(3).cause
    assert results == [1, 2, 3, 5, 6, 7, 8]


def test_an_interrupted_run_resumes_unless_its_data_changed(study, alone, monkeypatch):
    def interrupt(fraction, message):
        if message == "10 of 17 analyses":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        OPERATIONS["estimate"].run({**study, "workers": 2}, interrupt)
    ran, real = [], density_run._Job.__call__
    monkeypatch.setattr(density_run._Job, "__call__", lambda *given, **named: ran.append(1) or real(*given, **named))
    spatialcr.estimate(**study, workers=1, border=12, method="strip")
    assert len(ran) == 16
    assert spatialcr.estimate(**study, workers=1).to_dict() == alone.to_dict()
    assert len(ran) == 16 + 17 - 10
    assert not [*Path(os.environ["SPATIALCR_CACHE"]).rglob("*.task")]


JOINT = {"method": "secr", "model": "D ~ session; g0 ~ habitat + b"}


@pytest.fixture(scope="module")
def joint(study):
    return spatialcr.estimate(**study, **JOINT, workers=1)


@pytest.fixture
def as_if_large(monkeypatch):
    """Each session is a block and a part, and nothing is kept between steps."""
    for name, most in {"_MOST_IN_A_BLOCK": 1, "_MOST_IN_A_PART": 100, "_MOST_KEPT": 600}.items():
        monkeypatch.setattr(blocks, name, most)


def test_one_model_on_all_cores_gives_the_identical_result(study, joint):
    messages = []
    shared_out = OPERATIONS["estimate"].run(
        {**study, **JOINT, "workers": 2}, lambda _, message: messages.append(message)
    )
    assert shared_out.to_dict() == joint.to_dict() and any("2 of 2 parts" in message for message in messages)


def test_a_large_fit_starts_from_a_sample_and_ends_at_the_same_maximum(study, joint, as_if_large):
    messages = []
    large = OPERATIONS["estimate"].run({**study, **JOINT, "workers": 1}, lambda _, message: messages.append(message))
    assert any("of 3 parts" in message for message in messages) and any(
        "of 16 parts" in message for message in messages
    )
    for key in ("density_per_ha", "se"):
        assert large.to_frame()[key].tolist() == pytest.approx(joint.to_frame()[key].tolist(), rel=0.003)


def test_an_interrupted_joint_fit_repeats_no_part(study, as_if_large, monkeypatch):
    done, real, options = [], blocks.ClosedLikelihood.point, {**study, **JOINT, "workers": 1}
    monkeypatch.setattr(blocks.ClosedLikelihood, "point", lambda *given: done.append(1) or real(*given))
    whole, every = spatialcr.estimate(**options).to_dict(), len(done)

    def interrupt(fraction, message):
        if len(done) == every + every // 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        OPERATIONS["estimate"].run(options, interrupt)
    assert spatialcr.estimate(**options).to_dict() == whole and len(done) == 2 * every


def test_an_interrupted_default_of_usual_size_repeats_no_step(study, monkeypatch):
    for name in ("_WORTH_KEEPING_S", "_STEP_WORTH_KEEPING_S"):
        monkeypatch.setattr(batch_run, name, -1.0)
    done, real, options = [], blocks.Part.point, {**study, "method": "secr-auto"}
    monkeypatch.setattr(blocks.Part, "point", lambda *given: done.append(1) or real(*given))
    whole, every = spatialcr.estimate(**options).to_dict(), len(done)

    def interrupt(fraction, message):
        if len(done) >= every + every // 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        OPERATIONS["estimate"].run(options, interrupt)
    assert spatialcr.estimate(**options).to_dict() == whole
    assert len(done) == 2 * every
    assert not [*Path(os.environ["SPATIALCR_CACHE"]).rglob("*.task")]


def test_each_stage_says_what_it_is(study, tmp_path):
    steps = []
    with OPERATIONS["estimate"].delivering({**study, "workers": 1}, lambda *both: steps.append(both)) as result:
        result.write(tmp_path)
    fractions, said = zip(*steps)
    assert [*fractions] == sorted(fractions)
    assert fractions[-1] < 1
    stages = ["Reading", "share their detection", "effective area", "across the grids", "means", "layers", "report"]
    firsts = [next(place for place, message in enumerate(said) if stage in message) for stage in stages]
    assert firsts == sorted(firsts)


def test_an_interruption_while_writing_keeps_the_work(study, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Analysis, "_write_files", interrupt)
        spatialcr.estimate(**study, method="strip", workers=1, out=tmp_path)
    monkeypatch.setattr(density_run, "add_diagnostics", interrupt)
    assert len(spatialcr.estimate(**study, method="strip", workers=1).estimates) == 16
    assert not [*Path(os.environ["SPATIALCR_CACHE"]).rglob("*.task")]


def test_a_joint_fit_that_was_killed_resumes_in_another_process(study, tmp_path):
    for name, frame in study.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    flags = ["--method=secr", "--model=D ~ session; g0 ~ habitat * b * T", "--workers=2", "--progress-lines"]
    command = [sys.executable, "-m", "spatialcr", "estimate", "traps.csv", "captures.csv", *flags]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as first:
        finished = (line for line in first.stderr if "2 of 2 parts" in line)
        assert len(list(islice(finished, 3))) == 3
        first.kill()
    second = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert second.stderr.count("Resuming after 2 parts") >= 3 or "Resuming after the fit" in second.stderr


def test_a_command_that_was_killed_resumes(study, tmp_path):
    for name, frame in study.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    command = [
        sys.executable,
        "-m",
        "spatialcr",
        "estimate",
        "traps.csv",
        "captures.csv",
        "--progress-lines",
        "--workers=1",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as first:
        next(line for line in first.stderr if '"3 of 17' in line)
        first.kill()
    second = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Resuming after" in second.stderr and '"3 of 17' not in second.stderr and '"16 of 17' in second.stderr


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, all on loopback."""
    from distributed import Client

    file, quiet = (
        tmp_path / "scheduler.json",
        {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path},
    )
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    commands = [["dask_scheduler", "--port", "0"]] + [["dask_worker", "--nthreads", "1", "--no-nanny"]] * 2
    processes = [
        subprocess.Popen([sys.executable, "-m", f"distributed.cli.{name}", *flags, *shared], **quiet)
        for name, *flags in commands
    ]
    try:
        until(file.exists)
        with Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=PATIENCE_S)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_with_a_worker_killed_midway_and_from_the_service(study, alone, cluster, tmp_path):
    (client, workers), busy = cluster, []

    def kill_one(fraction, message):
        if message == "5 of 17 analyses":
            busy.extend(map(len, client.processing().values()))
            workers[0].kill()

    result = OPERATIONS["estimate"].run({**study, "scheduler": client.scheduler.address}, kill_one)
    assert result.to_dict() == alone.to_dict()
    assert len(busy) == 2 and min(busy) > 0 and len(client.nthreads()) == 1

    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before, rows = executed(), {name: frame.to_dict("records") for name, frame in study.items()}
    with Service(tmp_path, workers=1, scheduler=client.scheduler.address) as service:
        assert service.post(rows).json()["estimates"] == alone.to_dict()["estimates"]
        assert service.post({**rows, "scheduler": client.scheduler.address}).status_code == 422
    assert executed() == before + 17


def test_one_model_on_a_cluster_that_then_loses_every_worker(study, alone, joint, cluster, monkeypatch):
    client, workers = cluster
    assert spatialcr.estimate(**study, **JOINT, scheduler=client.scheduler.address).to_dict() == joint.to_dict()
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 4
    messages = []

    def kill_all(fraction, message):
        messages.append(message)
        for worker in workers if message == "3 of 17 analyses" else []:
            worker.kill()
            monkeypatch.setattr(executors, "WAIT_FOR_A_WORKER_S", 1.0)

    with pytest.raises(spatialcr.InputError, match="has had no workers"):
        OPERATIONS["estimate"].run({**study, "scheduler": client.scheduler.address}, kill_all)
    resumed = OPERATIONS["estimate"].run({**study, "workers": 1}, lambda _, message: messages.append(message))
    assert resumed.to_dict() == alone.to_dict() and any(message.startswith("Resuming") for message in messages)


def test_a_result_that_is_slow_to_arrive_is_waited_for_and_fetched_once(cluster, monkeypatch):
    from distributed import Client

    fetched, real = [], Client._gather_remote

    async def slowly(*arguments):
        fetched.append(1)
        await asyncio.sleep(3)
        return await real(*arguments)

    monkeypatch.setattr(Client, "_gather_remote", slowly)
    monkeypatch.setattr(executors, "WAIT_FOR_A_WORKER_S", 1.0)
    where = Where(scheduler=cluster[0].scheduler.address)
    assert run_tasks([partial(getattr, 7, "real")], where, silent, "tasks") == [7]
    assert fetched == [1]


def test_a_scheduler_that_is_not_there(study, tmp_path):
    for name, frame in study.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = cli(
            "estimate",
            tmp_path / "traps.csv",
            tmp_path / "captures.csv",
            "--scheduler",
            f"tcp://127.0.0.1:{closed.getsockname()[1]}",
        )
    assert result.exit_code == 2 and "Check that it runs" in result.stderr
