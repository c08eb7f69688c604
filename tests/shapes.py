"""The ways in which people write a study down. One is drawn for each aspect, and they are written together."""

from dataclasses import dataclass, field

import geopandas as gpd
import pandas as pd
import pyogrio
from field_study import CRS, GRIDS, ZONE

ASPECTS = {
    "grids": ["own names", "same names", "one layout", "clusters", "files"],
    "sessions": ["column", "two columns", "period", "dates alone"],
    "times": ["numbers", "running on", "iso", "dmy", "yy-mm-dd", "parts", "utc midnight", "stamps"],
    "effort": ["none", "rows", "matrix", "status rows", "deployments"],
    "tags": ["unique", "within grid", "two ears"],
    "fates": ["words", "codes", "minus"],
    "rows": ["long", "long", "wide"],
    "saved": ["csv", "semicolons", "odk", "workbook", "geopackage"],
}
HEADERS = {
    "grid": ["grid", "Site", "Plot ID", "Array"],
    "trap": ["trap", "Trap ID", "Station", "Detector"],
    "animal": ["animal", "Tag", "ANIMAL_ID"],
    "occasion": ["occasion", "Night", "SO"],
}


def _is_possible(shape):
    """Whether the files would hold all of the study."""
    is_dated = shape["times"] not in ("numbers", "running on")
    return not (
        (shape["sessions"] == "dates alone" and not is_dated)
        or (shape["effort"] == "deployments" and not is_dated)
        or (shape["fates"] == "minus" and (is_dated or shape["rows"] == "wide"))
        or (shape["grids"] == "files" and shape["saved"] in ("workbook", "geopackage"))
        or (shape["rows"] == "wide" and (shape["times"] not in ("numbers", "iso") or shape["effort"] == "status rows"))
    )


def drawn(rng):
    while not _is_possible(shape := {aspect: rng.choice(ways) for aspect, ways in ASPECTS.items()}):
        pass
    return shape


@dataclass
class Written:
    """``needed`` are the options without which the files would mean something else."""

    shape: dict
    headers: dict
    inputs: dict = field(default_factory=dict)
    needed: dict = field(default_factory=dict)

    def trap(self, rows):
        has_own_names = self.shape["grids"] in ("own names", "clusters", "files")
        return rows.grid.str[0] + "-" + rows.stake if has_own_names else rows.stake

    def keys(self, rows):
        how, keys = self.shape["sessions"], {}
        is_plain_from_traps = how in ("column", "dates alone") and self.shape["grids"] in ("clusters", "files")
        if how == "column":
            keys["session"] = rows.grid + rows.year
        elif how == "two columns":
            keys["Block"], keys["Campaign"] = rows.grid, rows.year
            self.needed["column"] = ["session=Block+Campaign"]
            if self.shape["grids"] == "one layout":
                self.needed["column"].append("grid=Block")
        elif how == "period":
            keys["period"] = rows.year
        if how != "two columns" and not is_plain_from_traps:
            keys[self.headers["grid"]] = rows.grid
        return keys

    def times(self, rows):
        how, dates = self.shape["times"], pd.to_datetime(rows.date)
        if how == "numbers":
            return {self.headers["occasion"]: rows.night}
        if how == "running on":
            return {self.headers["occasion"]: rows.night + 40 * (rows.year == "2024")}
        if how == "parts":
            return {"year": dates.dt.year, "month": dates.dt.month, "day": dates.dt.day}
        if how in ("utc midnight", "stamps"):
            minutes = 0 if how == "utc midnight" else 400 + rows.stake.str[1].astype(int) * 7
            moments = (dates + pd.to_timedelta(minutes, unit="min")).dt.tz_localize(ZONE).dt.tz_convert("UTC")
            return {"date": moments.dt.strftime("%Y-%m-%dT%H:%M:%SZ")}
        return {"date": dates.dt.strftime({"iso": "%Y-%m-%d", "dmy": "%d/%m/%Y", "yy-mm-dd": "%y-%m-%d"}[how])}

    def tags(self, rows):
        if self.shape["tags"] == "within grid" and self.shape["grids"] in ("same names", "one layout"):
            return {self.headers["animal"]: rows.number.astype(str)}
        tags = rows.grid.str[0] + rows.number.astype(str)
        if self.shape["tags"] != "two ears" or self.shape["rows"] == "wide":
            return {self.headers["animal"]: tags}
        turn = rows.groupby(["grid", "year", "number"]).cumcount() % 3
        return {"Left ear": tags.where(turn != 1, ""), "Right ear": (tags + "7").where(turn != 2, "")}

    def fates(self, is_dead):
        if self.shape["fates"] == "codes":
            self.needed["fate"] = ["R=released", "T=dead"]
            return is_dead.map({False: "R", True: "T"})
        return is_dead.map({False: "released", True: "dead"})

    def captures(self, study):
        rows = study.captures
        (time, *_) = times = self.times(rows)
        sheet = pd.DataFrame({**self.keys(rows), **self.tags(rows), **times, self.headers["trap"]: self.trap(rows)})
        if self.shape["rows"] == "wide":
            animal = [*self.keys(rows), self.headers["animal"]]
            if self.shape["sessions"] == "dates alone":
                sheet["row"] = rows.year
                animal.append("row")
            wide = sheet.pivot(index=animal, columns=time, values=self.headers["trap"])
            fates = self.fates(rows.is_dead.groupby([sheet[header] for header in animal]).any())
            wide = wide.fillna("0" if time != "date" else "").rename(columns=str).assign(fate=fates)
            return wide.reset_index().drop(columns="row", errors="ignore")
        if self.shape["fates"] == "minus":
            sheet[time] = sheet[time].where(~rows.is_dead, -sheet[time])
        else:
            sheet["fate"] = self.fates(rows.is_dead)
        if self.shape["effort"] != "status rows":
            return sheet
        shut = study.nights[study.nights.effort == 0]
        marks = pd.DataFrame({**self.keys(shut), **self.times(shut), self.headers["trap"]: self.trap(shut)})
        self.needed["trap_status"] = ["SHUT=0"]
        return pd.concat([sheet.assign(species="AF"), marks.assign(species="SHUT")], ignore_index=True)

    def traps(self, study):
        rows = study.traps[study.traps.grid == GRIDS[0]] if self.shape["grids"] == "one layout" else study.traps
        table = pd.DataFrame({self.headers["trap"]: self.trap(rows), "x": rows.x, "y": rows.y})
        if self.shape["grids"] in ("own names", "same names", "files"):
            table.insert(0, self.headers["grid"], rows.grid)
        return table

    def effort(self, study):
        rows, how = study.nights, self.shape["effort"]
        which = {**self.keys(rows), self.headers["trap"]: self.trap(rows)}
        if how == "rows":
            return pd.DataFrame({**which, **self.times(rows), "effort": rows.effort})
        if how == "matrix":
            is_dated = self.shape["times"] not in ("numbers", "running on")
            time = rows.date.astype(str) if is_dated else next(iter(self.times(rows).values()))
            long = pd.DataFrame({**which, "time": time, "effort": rows.effort.astype(str)})
            wide = long.pivot(index=list(which), columns="time", values="effort")
            if not is_dated:
                wide = wide.reindex(columns=range(1, time.max() + 1))
            return wide.astype(object).fillna("NA").rename(columns=str).reset_index()
        if how == "deployments":
            run = (rows.effort == 0).groupby([rows.grid, rows.year, rows.stake]).cumsum()
            long = pd.DataFrame({**which, "run": rows.year + run.astype(str), "date": rows.date.astype(str)})
            spans = long[rows.effort > 0].groupby([*which, "run"]).date.agg(Setup_date="min", Retrieval_date="max")
            return spans.reset_index().drop(columns="run")
        return None


def _as_odk(sheet):
    """A rejected copy of the first row, and each header under a group's name."""
    sheet = pd.concat([sheet, sheet[:1]], ignore_index=True)
    grouped = sheet.rename(columns=lambda header: header if header[0].isdigit() else f"catch-{header}")
    return grouped.assign(ReviewState=["approved"] * (len(sheet) - 1) + ["rejected"])


def _save(tables, written, folder):
    saved, inputs = written.shape["saved"], {}
    if saved == "workbook":
        with pd.ExcelWriter(folder / "study.xlsx") as book:
            pd.DataFrame({"Notes": ["Simulated"]}).to_excel(book, sheet_name="About", index=False)
            for name, table in tables.items():
                table.to_excel(book, sheet_name=name.title(), index=False)
        return {"traps": folder / "study.xlsx", "crs": CRS}
    if saved == "geopackage":
        traps = tables.pop("traps")
        points = gpd.points_from_xy(traps.pop("x"), traps.pop("y"))
        gpd.GeoDataFrame(traps, geometry=points, crs=CRS).to_file(folder / "study.gpkg", layer="traps")
        for name, table in tables.items():
            pyogrio.write_dataframe(table, folder / "study.gpkg", layer=name)
        return {"traps": folder / "study.gpkg"}
    if saved == "odk":
        tables["captures"] = _as_odk(tables["captures"])
    separator = ";" if saved == "semicolons" else ","
    if written.shape["grids"] == "files":
        for grid, own in tables.pop("traps").groupby(written.headers["grid"]):
            own.drop(columns=written.headers["grid"]).to_csv(folder / f"traps_{grid}.csv", index=False, sep=separator)
        inputs["traps"] = folder / "traps_*.csv"
    for name, table in tables.items():
        inputs[name] = folder / f"{name}.csv"
        table.to_csv(inputs[name], index=False, sep=separator)
    return {**inputs, "crs": CRS}


def write(study, shape, rng, folder):
    """The study's files in a shape, with their rows in any order and their headers in any of their usual words."""
    written = Written(shape, {name: rng.choice(words) for name, words in HEADERS.items()})
    tables = {"traps": written.traps(study), "captures": written.captures(study), "effort": written.effort(study)}
    shuffled = {
        name: table.sample(frac=1, random_state=rng.randrange(1000))
        for name, table in tables.items()
        if table is not None
    }
    written.inputs = _save(shuffled, written, folder)
    return written
