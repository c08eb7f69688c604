"""Which row gets the star, and what the terminal says of it."""

import pandas as pd
import pytest
from builders import LIVE_ARGS, SAMPLES, cli, cli_json, codes, many_grids, small_study

import spatialcr
from spatialcr.errors import NoEstimate
from spatialcr.secr.default import method


def starred(result):
    return {row.method for row in result.estimates if row.recommended}


def files_of(folder, traps, captures):
    traps.to_csv(folder / "traps.csv", index=False)
    captures.to_csv(folder / "captures.csv", index=False)
    return folder / "traps.csv", folder / "captures.csv"


def test_the_users_own_model_is_recommended_and_no_other_row_changes():
    study = small_study()
    plain, own = spatialcr.estimate(*study), spatialcr.estimate(*study, model="g0 ~ b")
    assert (starred(plain), starred(own)) == ({"secr-auto"}, {"secr"})
    alone = spatialcr.estimate(*study, method=["secr", "strip"])
    densities = {row.method: row.density_per_ha for row in plain.estimates}
    assert all(densities[row.method] == row.density_per_ha for row in alone.estimates)


def test_a_biased_method_is_never_recommended(tmp_path):
    files = files_of(tmp_path, *small_study(rows=10, columns=10, density=20, sigma=25, g0=0.1, removal=True))
    document = cli_json("estimate", *files, "--out", tmp_path / "result")
    assert document["estimates"] and not any(row["recommended"] for row in document["estimates"])
    (advice,) = [finding for finding in document["findings"] if finding["code"] == "no-recommendation"]
    assert advice["level"] == "warning" and "assessment lines" in advice["message"] and "--sigma" in advice["message"]
    assert "No estimate is recommended" in (tmp_path / "result/report.html").read_text()
    shown, _, index = cli("estimate", *files).stdout.partition("Catch rates")
    assert "an index, and not a density" in index
    assert "No estimate is recommended" in shown and not any(letter.isdigit() for letter in shown)


@pytest.mark.parametrize(
    ("sample", "classic"), [("assessment_lines", "assessment-lines"), ("dense_line", "dense-line")]
)
def test_a_validated_method_steps_in_on_its_own_design(sample, classic, monkeypatch):
    def decline(*arguments):
        raise NoEstimate("It declines.")

    monkeypatch.setattr(method, "analyse", decline)
    files = SAMPLES / sample / "traps.gpkg", SAMPLES / sample / "captures.csv"
    result = spatialcr.estimate(*files, method=["secr-auto", classic, "naive"])
    assert starred(result) == {classic} and "no-recommendation" not in codes(result)


def test_a_clean_study_prints_its_answer_in_a_few_lines_and_the_rest_on_request(tmp_path):
    brief, full = cli("estimate", *LIVE_ARGS, "--out", tmp_path), cli("estimate", *LIVE_ARGS, "--verbose")
    assert len(brief.output.splitlines()) <= 15 and "Warning" not in brief.output and "strip" not in brief.output
    row = pd.read_csv(tmp_path / "estimates.csv").query("recommended").iloc[0]
    assert 1 < row.se < 10 and f" {row.density_per_ha:.1f} " in brief.stdout.splitlines()[3]
    assert "Warning: strip" in full.stderr and "inner-square" in full.stdout and "Models of secr-auto" in full.stdout
    assert "half the distance moved is too narrow" in (tmp_path / "report.html").read_text()


def test_many_sessions_lead_with_their_means():
    shown = repr(spatialcr.estimate(**many_grids([30, 30], classes=("open", "wood"))))
    sentence, shown = shown.split("\n\n", 1)
    assert "density changed by between" in sentence
    assert shown.startswith("Mean density across grids") and "holds for the grids that were trapped" in shown
    assert shown.count("secr-auto  ") == 4 and "`verbose`" in shown


def test_help_has_the_everyday_options_first():
    text = cli("estimate", "--help").stdout
    order = ["Everyday options", "--habitat", "--verbose", "Reading the files", "--date-order", "(SECR)", "--sigma"]
    assert [text.index(part) for part in order] == sorted(text.index(part) for part in order)
