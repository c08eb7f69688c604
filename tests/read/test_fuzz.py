"""Seeded damage to each kind of file that our own code parses. Only a result or an InputError may come of it."""

import os
import random
from contextlib import suppress

import pytest
from builders import small_study
from test_neon import current_release

import spatialcr

ROUNDS = int(os.environ.get("SPATIALCR_FUZZ_ROUNDS", 120))
WORDS = (
    "NONE NA nan inf 1e308 -1e999 99999999999999999999 ٣ ² trap x fate dead session # #? \ufeff "
    "2024-02-30 31/12/99 0001-01-01T00:00+14:00 9999-12-31T23:59Z 12:00"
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


@pytest.mark.parametrize("kind", ["csv", "dates", "secr", "plain secr", "neon"])
def test_damaged_files(tmp_path, kind):
    files, results = originals(kind, tmp_path), 0
    for seed in range(ROUNDS):
        rng, paths = random.Random(seed), {name: tmp_path / f"{name}.txt" for name in files}
        victim = rng.choice(list(files))
        for name, data in files.items():
            paths[name].write_bytes(damaged(data, rng) if name == victim else data)
        with suppress(spatialcr.InputError):
            outcome = (
                spatialcr.import_neon(*paths.values())
                if kind == "neon"
                else spatialcr.estimate(**paths, method="strip")
            )
            assert "broke down" not in str(outcome.to_dict()), f"seed {seed}"
            results += 1
    assert 0 < results < ROUNDS
