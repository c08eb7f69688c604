"""Studies taken from R's files give what their own tables give."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
import r_files as r
from builders import cli, cli_json, codes, grid_xy, small_study, whole
from test_fuzz import ROUNDS, survives

import spatialcr
from spatialcr import limits

TRAPS, SHEET = small_study()
CELLS = pd.DataFrame(grid_xy(28, 28, 5.0) - 37.5, columns=["x", "y"])


def saved(folder, data, name="study.RData"):
    (folder / name).write_bytes(data)
    return folder / name


def density(**tables):
    return whole(spatialcr.estimate(**tables, method="secr"), "secr").density_per_ha


def counts(**tables):
    return [
        (one["session"], one["occasions"], one["trap_nights"], one["animals"], one["captures"], one["lost"])
        for one in spatialcr.check(**tables).sessions
    ]


@pytest.mark.parametrize("compression", r.COMPRESSIONS)
@pytest.mark.parametrize("is_old", [False, True])
def test_a_capthist_gives_its_own_density(tmp_path, compression, is_old):
    sheet = SHEET.assign(fate=np.where(SHEET.index == SHEET.index[-1], "dead", "released"))
    path = saved(tmp_path, r.rds(r.capthist(TRAPS, sheet, is_old=is_old), compression), "ch.rds")
    assert cli("import", "secr", path, "--out", tmp_path / "out").exit_code == 0
    assert sorted(one.name for one in (tmp_path / "out").iterdir()) == ["captures.csv", "result.json", "traps.csv"]
    files = {name: tmp_path / "out" / f"{name}.csv" for name in ("traps", "captures")}
    assert counts(**files) == [("1", 5, 245, SHEET.animal.nunique(), len(SHEET), 1)]
    assert density(**files) == pytest.approx(density(traps=TRAPS, captures=sheet), rel=1e-6)


def test_sessions_keep_their_nights_usage_and_intervals_even_with_no_catch(tmp_path):
    usage = np.ones((len(TRAPS), 6))
    usage[:, 5] = 0.5
    plain = {"May": r.capthist(TRAPS, SHEET, 7), "June": r.capthist(TRAPS[:20], SHEET[:0], 3)}
    with_usage = {**plain, "July": r.capthist(TRAPS, SHEET, 6, of_traps={"usage": usage})}
    path = saved(tmp_path, r.workspace(a=r.sessions(plain), b=r.sessions(with_usage, intervals=[1.0, 2.5])))
    imported, catch = spatialcr.import_secr(path), (SHEET.animal.nunique(), len(SHEET), 0)
    expected = [("June", 3, 60, 0, 0, 0), ("May", 7, 343, *catch)]
    assert counts(**imported.tables("a")) == expected
    assert counts(**imported.tables("b")) == [("July", 6, 49 * 5.5, *catch), *expected]
    assert imported.tables("b")["session_covariates"].values.tolist() == [["May", 0], ["June", 1], ["July", 3.5]]


def test_counts_covariates_and_odd_names(tmp_path):
    sheet = pd.DataFrame({"animal": ["0", "0", "0", "NA", "é"], "occasion": [1, 1, 2, 1, 2], "trap": ["T1"] * 5})
    of_animals = r.data_frame(
        {"sex": r.factor(["f", None, "m"]), "trap": [7.0, 8, 9], "mass": np.array([[1.5], [2], [3]])}
    )
    of_traps = {"detector": "count", "covariates": r.data_frame({"Site": ["a", "b"] * 24 + ["c"]})}
    imported = spatialcr.import_secr(
        saved(tmp_path, r.workspace(ch=r.capthist(TRAPS, sheet, 2, covariates=of_animals, of_traps=of_traps)))
    )
    tables = imported.tables()
    assert tables["detector"] == "count"
    assert counts(**tables) == [("1", 2, 98, 3, 5, 0)]
    animals = tables["captures"].drop_duplicates("animal")
    assert animals[["animal", "sex", "trap_cov", "mass"]].values.tolist() == [
        ["id 0", "f", 7, 1.5],
        ["id NA", "", 8, 2],
        ["é", "m", 9, 3],
    ]
    assert [one["grid"] for one in spatialcr.check(**tables).sessions] == ["Grid 1"]
    assert codes(imported) == {"animals-renamed", "covariate-renamed"}


def test_each_study_gets_a_folder_and_its_own_mask(tmp_path):
    far = TRAPS.assign(x=TRAPS.x + 5000)
    here, there = r.capthist(TRAPS, SHEET), r.capthist(far, SHEET[:-3])
    fit = r.R({"capthist": here, "mask": r.mask(CELLS, slope=CELLS.x.to_numpy())}, {"class": "secr"})
    data = saved(
        tmp_path,
        r.workspace(**{"fit": fit, "here": here, "../there": there, "layout": r.traps(TRAPS), "n": r.Sequence(9)}),
    )
    masks = saved(tmp_path, r.rds(r.mask(CELLS.assign(x=CELLS.x + 5000))), "far.rds")
    document = cli_json("import", "secr", data, masks, "--out", tmp_path / "out")
    assert [(one["folder"], one["captures"]) for one in document["studies"]] == [
        ("here", len(SHEET)),
        ("there", len(SHEET) - 3),
    ]
    assert pd.read_csv(tmp_path / "out/here/mask.csv").equals(CELLS.assign(slope=CELLS.x))
    assert pd.read_csv(tmp_path / "out/there/mask.csv").equals(CELLS.assign(x=CELLS.x + 5000))
    assert json.loads((tmp_path / "out/there/result.json").read_text())["studies"][0]["name"] == "there"

    (tmp_path / "out/here/captures.csv").write_text("corrected by its owner")
    assert cli("import", "secr", data, masks, "--out", tmp_path / "out").exit_code == 2
    assert (tmp_path / "out/here/captures.csv").read_text() == "corrected by its owner"


def test_a_list_of_masks_serves_the_sessions_in_turn(tmp_path):
    east = CELLS[CELLS.x > -10]
    study = r.sessions({"wet": r.capthist(TRAPS, SHEET), "dry": r.capthist(TRAPS, SHEET)})
    tables = spatialcr.import_secr(saved(tmp_path, r.workspace(ch=study, masks=(r.mask(east), r.mask(CELLS))))).tables()
    for name, cells in (("wet", east), ("dry", CELLS)):
        assert density(**tables, session=name) == pytest.approx(density(traps=TRAPS, captures=SHEET, mask=cells))


def test_what_is_left_out_is_named(tmp_path):
    objects = {
        "sighted": r.capthist(TRAPS, SHEET, Tu=np.ones((49, 5))),
        "searched": r.capthist(TRAPS, SHEET[1:], of_traps={"detector": "polygon"}),
        "broken": r.capthist(TRAPS, SHEET[2:], of_traps={"usage": np.ones((49, 2))}),
    }
    imported = spatialcr.import_secr(saved(tmp_path, r.workspace(**objects)))
    assert [one["name"] for one in imported.studies] == ["sighted"]
    said = {one.source.partition(":")[2]: one.message for one in imported.findings if one.level == "warning"}
    assert "unmarked animals are left out" in said["sighted"]
    assert '"polygon"' in said["searched"]
    assert "usage is for 2 occasions" in said["broken"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (r.workspace(voles=r.data_frame({"n": [1.0]}), years=[1.0, 2]), '"voles" (data.frame) and "years" (vector)'),
        (r.workspace("none", ch=r.capthist(TRAPS, SHEET))[:-40], 'holds objects of class "capthist"'),
        (r.workspace(ch=r.capthist(TRAPS, SHEET))[:-40], "cut short"),
        (b"trap,x,y\nA1,0,0\n", "not a file that R wrote"),
        (r.rds(r.Sequence(2_000_000_000)), "expands to over"),
    ],
    ids=["other objects", "damaged", "cut short", "a table", "a long sequence"],
)
def test_a_file_that_cannot_be_read_says_what_it_holds(tmp_path, data, words):
    result = cli("import", "secr", saved(tmp_path, data))
    assert result.exit_code == 2
    assert words in " ".join(result.output.split())


def test_a_file_that_expands_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "R_BYTES", 100_000)
    with pytest.raises(spatialcr.InputError, match="expands to over 100,000 bytes"):
        spatialcr.import_secr(saved(tmp_path, r.rds(np.zeros(20_000))))


def test_estimate_points_to_the_import(tmp_path):
    with pytest.raises(spatialcr.InputError, match="import secr"):
        spatialcr.estimate(saved(tmp_path, r.rds(r.traps(TRAPS))), SHEET)


@pytest.mark.slow
def test_damaged_files(tmp_path):
    traps, sheet = TRAPS[:4], SHEET[:6].assign(trap=["T1", "T2", "T3"] * 2)
    of_traps = {"usage": np.ones((4, 2)), "covariates": r.data_frame({"bait": r.factor(["a", "b", "a", None])})}
    study = r.sessions(
        {"a": r.capthist(traps, sheet, 2, of_traps=of_traps), "b": r.capthist(traps, sheet, 2, is_old=True)}
    )
    data = r.workspace("none", ch=study, mask=r.mask(CELLS[:6], slope=np.arange(6.0)), n=r.Sequence(4))

    def run():
        return spatialcr.import_secr(tmp_path / "a.RData", out=tmp_path / "out")

    assert 0 < survives(tmp_path, {"a.RData": data}, run) < ROUNDS
    rng, results = np.random.default_rng(1), 0
    for _ in range(4 * ROUNDS):  # A changed byte keeps the lengths, so that more files get past the parser.
        changed = np.frombuffer(data, np.uint8).copy()
        changed[rng.integers(len(data))] = rng.choice([0, 1, 2, 13, 14, 16, 19, 127, 254, 255])
        saved(tmp_path, gzip.compress(changed.tobytes()), "a.RData")
        try:
            results += bool(run().studies)
        except spatialcr.InputError as error:
            assert error.findings[0].source.startswith("a.RData")
    assert ROUNDS < results < 4 * ROUNDS


def test_a_fit_with_distances_of_its_own_is_warned_of(tmp_path):
    def fit(**details):
        return r.R({"capthist": r.capthist(TRAPS, SHEET), "details": r.R(details, {})}, {"class": "secr"})

    path = saved(tmp_path, r.workspace(plain=fit(hessian="auto"), by_river=fit(userdist=np.ones((49, 3)))))
    findings = spatialcr.import_secr(path).findings
    assert [one.source for one in findings if one.code == "distances-left-out"] == ["study.RData:by_river"]


def test_a_mask_that_is_matched_by_its_place_is_named(tmp_path):
    path = saved(tmp_path, r.workspace(ch=r.capthist(TRAPS, SHEET), park=r.mask(CELLS)))
    (finding,) = [one for one in spatialcr.import_secr(path).findings if one.code == "mask-matched"]
    assert "study.RData:park" in finding.message


def test_a_file_of_r_that_is_given_as_the_study_points_to_the_import(tmp_path):
    result = cli("estimate", saved(tmp_path, r.workspace(ch=r.capthist(TRAPS, SHEET))))
    assert result.exit_code == 2
    assert "import secr" in " ".join(result.output.split())
