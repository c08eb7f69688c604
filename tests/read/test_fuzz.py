"""Seeded damage to each kind of file that our own code parses. Only a result or an InputError may come of it."""

import gzip
import os
import random
from contextlib import suppress
from functools import partial

import pytest
import shapes
from builders import small_study
from field_study import simulated
from test_camtrap_dp import DEPLOYMENTS, OBSERVATIONS
from test_effort_and_tags import CAMERAS, PICTURES
from test_neon import current_release
from test_values import odk_files

import spatialcr

ROUNDS = int(os.environ.get("SPATIALCR_FUZZ_ROUNDS", 120))
WORDS = (
    "NONE NA nan inf 1e308 -1e999 99999999999999999999 ٣ ² trap x fate dead session # #? \ufeff "
    "2024-02-30 31/12/99 0001-01-01T00:00+14:00 9999-12-31T23:59Z 12:00 /* */ unidentified rejected"
)
PIECES = [*(bytes([byte]) for byte in b'",;\t\n\r /#-.0\0\xff\xe9|~%'), *WORDS.encode().split()]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        at = rng.randrange(len(data) + 1) if rng.random() < 0.7 else rng.randrange(min(len(data), 60) + 1)
        end = at + rng.choice([0, 0, 1, 3, 40, len(data) * (rng.random() < 0.1)])
        data = data[:at] + rng.choice([b"", data[at // 2 : at // 2 + 30], *PIECES]) + data[end:]
    return data


def originals(kind, folder):
    traps, sheet = small_study(rows=3, columns=3)
    if kind == "neon":
        return {name: frame.iloc[:14].to_csv(index=False).encode() for name, frame in zip("ab", current_release())}
    if kind == "secr":
        spatialcr.export_secr(traps.assign(bait="nut"), sheet.assign(mass=2), out=folder)
        return {name: (folder / f"{name}.txt").read_bytes() for name in ("traps", "captures")}
    if kind == "plain secr":
        return {"traps": b"A 0 0 110 / a\nB 10 0 111 / b\n", "captures": b"s 1 1 0 0 f\ns 1 -2 10 0 f\nt NONE 3 0\n"}
    stamps = [f"2024-04-{day + 12}T07:30:00+10:00" for day in sheet.occasion]
    sheet = sheet.assign(remarks="a, b", alias="", species="m", session=1)
    effort = traps[["trap"]].merge(sheet[["occasion"]].drop_duplicates(), how="cross").assign(effort=0.5)
    frames = {"traps": traps, "captures": sheet, "effort": effort}
    if kind == "dates":
        frames = {
            "traps": traps.assign(lon=traps.x / 1e5, lat=traps.y / 1e5),
            "captures": sheet.assign(occasion=stamps).rename(columns={"occasion": "date"}),
        }
    return {
        name: frame.to_csv(index=False, sep=";" if kind == "dates" else ",").encode() for name, frame in frames.items()
    }


def as_csv(**frames):
    return {f"{name}.csv": frame.to_csv(index=False).encode() for name, frame in frames.items()}


def survives(folder, files, run, rounds=ROUNDS, first_seed=0):
    """How many of some rounds gave a result, with one file damaged in each."""
    results = 0
    for seed in range(first_seed, first_seed + rounds):
        rng = random.Random(seed)
        victim = rng.choice(sorted(files))
        for name, data in files.items():
            (folder / name).write_bytes(damaged(data, rng) if name == victim else data)
        with suppress(spatialcr.InputError):
            outcome = run()
            assert "broke down" not in str(outcome.to_dict()) + repr(outcome), f"seed {seed}"
            results += all(finding.level != "error" for finding in outcome.findings)
    return results


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["csv", "dates", "secr", "plain secr", "neon"])
def test_damaged_files(tmp_path, kind):
    files = originals(kind, tmp_path)
    paths = {name: tmp_path / f"{name}.txt" for name in files}

    def run():
        return spatialcr.import_neon(*paths.values()) if kind == "neon" else spatialcr.estimate(**paths, method="strip")

    assert 0 < survives(tmp_path, {paths[name].name: data for name, data in files.items()}, run) < ROUNDS


OTHERS = {
    "mark": (
        {"a.inp": b"/* a */ 1101 2 0 1.5;\n0110 0 -1 2.5;\n1011 1 1 0.5;\n"},
        lambda: spatialcr.abundance("a.inp", estimator="chao"),
    ),
    "histories": (
        {"a.csv": b"ch,freq,sex\n1101,1,f\n0110,1,m\n1011,1,f\n"},
        lambda: spatialcr.abundance("a.csv", estimator="chao"),
    ),
    "cameras": (
        as_csv(traps=CAMERAS, captures=PICTURES),
        lambda: spatialcr.check("traps.csv", "captures.csv", detector="count", visit_gap=30, occasion_days=3),
    ),
    "camtrap dp": (
        as_csv(deployments=DEPLOYMENTS, observations=OBSERVATIONS),
        lambda: spatialcr.import_camtrap_dp("."),
    ),
    "odk": (
        {
            "form.csv": b"SubmissionDate,check-night,KEY,ReviewState\n2024-05-09,1,a,\n2024-05-09,2,b,rejected\n",
            "form-catch.csv": b"tag,trap,PARENT_KEY\n1,A,a\n2,B,a\n1,B,b\n",
        },
        lambda: spatialcr.abundance("form.csv", estimator="count"),
    ),
    "mark with labels": (
        {"a.inp": b"proc chmatrix groups=2;\nglabel(1)=old;\n1101 2 0 15;\n0110 0 1 25;\n1011 1 1 9;\n"},
        lambda: spatialcr.abundance("a.inp", estimator="count"),
    ),
    "nested repeats": (odk_files(), lambda: spatialcr.abundance("form.csv", estimator="count")),
    "tags by trap and night": (
        {"t.csv": b"trap,X (km),Y (km)\nA,0,0\nB,.01,0\n", "c.csv": b'Trap,D1,D2,D3\nA,"1, 2",O,S\nB,,1 / 7,NA\n'},
        lambda: spatialcr.check("t.csv", "c.csv", trap_status="S=0.5"),
    ),
    "traps by night": (
        {
            "t_2019.csv": b"trap,date,x,y,effort\nA,2019-05-13,0,0,1\nA,2019-05-14,0,0,\nB,2019-05-13,9,0,1\n",
            "t_2020.csv": b"trap,date,x,y,effort\nA,13/05/2020,0,0,1\nA,14/05/2020,0,0,1\n",
            "c.csv": b"session,tag,night,trap\n2019,1,1,A\n2019,1,2,B\n2020,9999,2,A\n",
            "s.csv": b"rain,wind\n3,low\n#REF!,Low\n",
        },
        lambda: spatialcr.check("t_20[12]*.csv", "c.csv", no_catch="9999", session_covariates="s.csv"),
    ),
    "deployments and day numbers": (
        {
            "t.csv": b"trap,x,y,Out,In\nA,0,0,2024-10-05,05/14/2024\nB,90,0,05/13/2024,05/14/2024\nC,0,90,,\n",
            "c.csv": b"tag,day,trap,LD\n1,1,A,L\n1,5,B,D\n",
        },
        lambda: spatialcr.check("t.csv", "c.csv", column=["start=Out", "end=In"], detector="count"),
    ),
    "grouped usage, gzipped": (
        {
            "t.txt": b"A 0 0 110 011\nB 10 0 111 100\n",
            "c.csv.gz": gzip.compress(b"tag,night,trap\n1,1,A\n1,4,B\n", mtime=0),
        },
        lambda: spatialcr.check("t.txt", "c.csv.gz"),
    ),
    "usage and sessions": (
        {
            "t_a.txt": b"A 0 0 50\nB 10 0 47\n",
            "t_b.txt": b"C 900 0 31\nD 910 0 2\n",
            "captures.txt": b"a,Cub 1,1,A\na,Cub 2,1,B\nb,Cub 1,1,D\nc,NONE,1,0\n",
            "sessions.csv": b"session,grid,period\na,a,1\nb,b,1\nc,b,2\n",
        },
        lambda: spatialcr.check("t_*.txt", "captures.txt", detector="count", session_covariates="sessions.csv"),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", OTHERS)
def test_damage_to_other_formats(tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    assert 0 < survives(tmp_path, *OTHERS[kind]) < ROUNDS


@pytest.mark.slow
def test_damage_to_studies_of_any_shape(tmp_path):
    truth, results, rounds = simulated(closed_share=0.05, animals=6), 0, 0
    for seed in range(ROUNDS // 2):
        rng, folder = random.Random(seed), tmp_path / str(seed)
        shape = {**shapes.drawn(rng), "saved": rng.choice(["csv", "semicolons", "odk"])}
        folder.mkdir()
        written = shapes.write(truth, shape, rng, folder)
        files = {path.name: path.read_bytes() for path in folder.iterdir()}
        run = partial(spatialcr.check, **written.inputs, **written.needed)
        results, rounds = results + survives(folder, files, run, rounds=3, first_seed=3 * seed), rounds + 3
    assert 0 < results < rounds
