"""A simulated season for the plugin to record: voles and mice on three grids, with the second trip under way."""

import datetime as dt

import geopandas as gpd
import numpy as np
import pandas as pd
from builders import SAMPLES, design

import spatialcr
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap

PER_HA = {"vole": {"G1": 30, "G2": 40, "G3": 14}, "mouse": {"G1": 12, "G2": 16, "G3": 22}}
GROWTH = {"1": 1.0, "2": 1.4}


def _captures(first_checks):
    stations, rng, rows = spatialcr.layout(rows=7, columns=7).traps, np.random.default_rng(16), []
    xy = stations.get_coordinates().to_numpy()
    for trip, nights in (("1", 5), ("2", 4)):
        for species, by_grid in PER_HA.items():
            for grid, density in by_grid.items():
                caught = trap(
                    design(xy, nights), density * GROWTH[trip], Behaviour(sigma=13, g0=0.15), rng
                ).session.captures
                for animal, night, station in zip(caught.animal, caught.occasion, caught.trap):
                    labels = {"grid": grid, "trap": f"{grid}-{stations['trap'][station]}", "species": species}
                    date = str(first_checks[trip] + dt.timedelta(int(night)))
                    rows.append({"date": date, **labels, "animal": f"0{trip}{species[0]}{animal}", "fate": "released"})
    return pd.DataFrame(rows)


def season(folder):
    """Write the maps, and return what the two sittings in QGIS are given."""
    habitat, regions = (gpd.read_file(SAMPLES / "reserve" / name) for name in ("habitat.gpkg", "regions.gpkg"))
    habitat.replace({"scrub": "meadow"}).to_file(folder / "habitat.gpkg")
    regions.to_file(folder / "regions.gpkg")
    x, y = gpd.read_file(SAMPLES / "reserve/traps.gpkg").query("grid == 'G2'").get_coordinates().mean()
    today = dt.date.today()
    first_checks = {"1": today - dt.timedelta(90), "2": today - dt.timedelta(3)}
    rows = _captures(first_checks)
    tags = rows[rows["grid"] == "G1"].groupby("animal", sort=False)
    typed = [*tags.filter(lambda own: len(own) > 1).index[:2], tags.filter(lambda own: len(own) == 1).index[0]]
    rows.loc[typed[2], "fate"] = "dead"
    rest = rows.drop(typed)
    parts = {
        "typed": rows.loc[typed],
        "first_trip": rest[rest["date"] < str(first_checks["2"])],
        "so_far": rest[rest["date"].between(str(first_checks["2"]), str(today), inclusive="left")],
        "last_night": rest[rest["date"] == str(today)],
    }
    return {
        "season": folder,
        "look_at": [x - 150, y - 150, x + 150, y + 150],
        "first_checks": first_checks,
        "captures": {name: part.to_dict("records") for name, part in parts.items()},
        "sprung": {"date": first_checks["1"], "grid": "G2", "trap": "G2-C3"},
    }
