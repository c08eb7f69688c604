"""Findings are shown once for all the sessions that share them, the most serious first."""

import random
from pathlib import Path

from builders import cli, cli_json, many_grids

import spatialcr
from spatialcr.errors import Finding
from spatialcr.notices import notices


def untagged(session, *rows):
    return Finding("warning", "untagged", "it has no tag.", "c.csv", rows, session)


def test_one_message_is_said_once_with_all_its_rows():
    (notice,) = notices([untagged("a", 2, 5), untagged("b", 9)])
    assert str(notice) == "c.csv, rows 2, 5 and 9: it has no tag. This holds for sessions a and b."


def test_messages_that_differ_in_their_figures_have_one_example():
    found = [
        Finding("warning", "far-movement", f"it moved {n} m.", "c.csv", (n, n + 1)[: n % 2 + 1], str(n))
        for n in (4, 7, 8)
    ]
    (notice,) = notices(found)
    assert (
        str(notice) == "c.csv, rows 7 and 8, session 7: it moved 7 m. The like was found in sessions 4 and 8 besides, "
        "at rows 4 and 8."
    )
    assert {*notice.members} == {*found}


def test_what_must_stay_apart():
    errors = [Finding("error", "bad-date", "no date.", "c.csv", (row,), str(row)) for row in (2, 3)]
    failed = [Finding("warning", "model-failed", model, session=session) for model in "xy" for session in "ab"]
    biased = [Finding("warning", "method-bias", name, session=name, made_by=name) for name in ("strip", "hansson")]
    assert len(notices(errors + failed + biased)) == 6


def test_the_most_serious_come_first_in_any_order():
    found = [
        Finding("error", "bad-date", "e"),
        Finding("warning", "no-recommendation", "d"),
        Finding("warning", "not-closed", "c"),
        Finding("warning", "poor-fit", "b"),
        untagged("a", 2),
        Finding("warning", "not-closed", "aside", aside=True),
        Finding("info", "single-catch", "a"),
    ]
    for seed in range(5):
        assert [one.finding for one in notices(random.Random(seed).sample(found, len(found)))] == found


def test_the_terminal_and_the_report_say_it_once_and_the_document_keeps_each(tmp_path):
    study = many_grids([40, 40, 40])
    captures = study["captures"].reset_index(drop=True)
    captures.loc[captures.groupby("session").head(1).index, "animal"] = ""
    study["traps"].to_csv(tmp_path / "traps.csv", index=False)
    captures.to_csv(tmp_path / "captures.csv", index=False)
    files = (tmp_path / "traps.csv", tmp_path / "captures.csv")
    checked = cli("check", *files)
    assert checked.stderr.count("without a tag") == 1
    assert "This holds for 6 sessions." in checked.stderr
    assert "Warnings: 1." in checked.stdout
    document = cli_json("estimate", *files, "--method=naive", "--out", tmp_path / "out")
    assert [sum(one["code"] == "untagged" for one in document[key]) for key in ("findings", "notices")] == [6, 1]
    assert (tmp_path / "out/report.html").read_text(encoding="utf-8").count("This holds for 6 sessions") >= 1


def test_the_plugins_panel_says_it_once_for_the_sessions_of_a_period(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "qgis_plugin")
    from spatialcr_qgis.results.answer import Answer

    study = many_grids([40, 40, 40])
    captures = study["captures"].reset_index(drop=True)
    captures.loc[captures.groupby("session").head(1).index, "animal"] = ""
    answer = Answer(spatialcr.estimate(**{**study, "captures": captures}, method="naive").to_dict(), {})
    for view in answer.views():
        (shown,) = [one for one in answer.findings(view) if one["code"] == "untagged"]
        assert "This holds for 6 sessions." in shown["message"]
    assert len(answer.views()) == 2


def test_one_error_in_many_sessions_is_said_once():
    alike = [Finding("error", "no-crs", "give a CRS.", "map.gpkg", session=name) for name in "abcde"]
    others = [Finding("error", "bad-date", "correct it.", "c.csv", (row,), session="a") for row in (2, 9)]
    shown = [*map(str, notices(alike + others))]
    assert len(shown) == 3
    assert "5 sessions" in shown[0]
