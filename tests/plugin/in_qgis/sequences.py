"""A study taken through random actions in the panel, beside a plain record of what was asked for."""

import copy
import random
from contextlib import suppress

from desktop import (
    GIVEN,
    click,
    click_row,
    dialog_from,
    estimated,
    iface,
    panel,
    pick,
    project,
    show_tab,
    type_into,
    was_read,
)
from fieldwork import (
    Form,
    add_points,
    catch,
    day,
    import_rows,
    iso,
    move_trap,
    new_folder,
    press_ok,
    press_save,
    saved,
    start_trip,
    stations,
    study,
    study_path,
    type_date,
)
from qgis.PyQt.QtWidgets import QDialogButtonBox

FIELDS = {
    "traps": ("grid", "trap", "x", "y", "set_from", "set_until"),
    "schedule": ("period", "grid", "date", "status"),
    "captures": ("date", "grid", "trap", "species", "animal", "weight"),
    "effort": ("date", "grid", "trap", "effort"),
}


def later(date, days):
    return iso(day(date, days))


class NotNow(Exception):
    pass


class Season:
    """Each action is done in the panel and in ``record``. One that cannot be done now raises NotNow."""

    def __init__(self, seed):
        self.rng, self.dock, self.folder = random.Random(seed), panel(), new_folder()
        self.record, self.before = {table: [] for table in FIELDS}, None
        self.grids, self.trips, self.tags, self.today = [], 0, 0, "2023-03-01"

    @property
    def field(self):
        return self.dock.study_tab.field

    def can_be_undone(self):
        self.before = copy.deepcopy(self.record)

    def places(self, grid, date):
        own = [trap for trap in self.record["traps"] if trap["grid"] == grid]
        out = [trap for trap in own if trap["set_from"] <= date <= (trap["set_until"] or "9")]
        return {trap["trap"]: (float(trap["x"]), float(trap["y"])) for trap in out}

    def open_nights(self):
        return [night for night in self.record["schedule"] if night["status"] != "closed"]

    def records_of(self, nights):
        own = {(night["grid"], night["date"]) for night in nights}
        return [
            row for table in ("captures", "effort") for row in self.record[table] if (row["grid"], row["date"]) in own
        ]

    def add_grid(self):
        if len(self.grids) == 3:
            raise NotNow
        grid = f"G{len(self.grids) + 1}"
        places = stations(grid, len(self.grids), side=4)
        add_points(self.dock, grid, places)
        self.grids.append(grid)
        for trap, (x, y) in places.items():
            self.record["traps"].append(
                {"grid": grid, "trap": trap, "x": f"{x:.2f}", "y": f"{y:.2f}", "set_from": "", "set_until": ""}
            )
        self.before = None

    def start_trip(self):
        self.can_be_undone()
        self.trips, self.today = self.trips + 1, later(self.today, 40)
        nights = {
            grid: self.rng.randint(3, 5) for grid in self.rng.sample(self.grids, self.rng.randint(1, len(self.grids)))
        }
        start_trip(self.dock, f"T{self.trips}", self.today, nights)
        for grid, count in nights.items():
            dates = [later(self.today, night) for night in range(count)]
            self.record["schedule"] += [
                {"period": f"T{self.trips}", "grid": grid, "date": date, "status": "planned"} for date in dates
            ]

    def import_a_visit(self):
        """The sheet has some rows that the study has already."""
        visits = sorted({(night["period"], night["grid"]) for night in self.open_nights()})
        if not visits:
            raise NotNow
        period, grid = self.rng.choice(visits)
        rows, self.tags = [], self.tags + 1
        for night in [night for night in self.open_nights() if (night["period"], night["grid"]) == (period, grid)]:
            caught = {row["animal"] for row in self.records_of([night]) if "animal" in row}
            sprung = {row["trap"] for row in self.records_of([night]) if "effort" in row}
            found = catch(grid, self.places(grid, night["date"]), [night["date"]], self.rng.randrange(10**6))
            rows += [
                row
                for row in found
                if row["animal"] not in caught and row["trap"] not in sprung and "." not in row["animal"]
            ]
        rows = [{**row, "weight": str(self.rng.randint(15, 40))} for row in rows]
        if not rows:
            raise NotNow
        self.can_be_undone()
        repeats = self.rng.sample(self.record["captures"], min(3, len(self.record["captures"])))
        import_rows(self.dock, rows + [{name: row[name] for name in rows[0]} for row in repeats])
        self.record["captures"] += rows

    def _enter(self, table, button, **cells):
        if not self.open_nights():
            raise NotNow
        night = self.rng.choice(self.open_nights())
        free = sorted({*self.places(night["grid"], night["date"])} - {row["trap"] for row in self.records_of([night])})
        if not free:
            raise NotNow
        row = {"date": night["date"], "grid": night["grid"], "trap": self.rng.choice(free)}
        click(button)
        form = Form()
        form.fill({**row, **{name: cells[name] for name in ("animal", "species") if name in cells}})
        form.press(QDialogButtonBox.Ok)
        Form().press(QDialogButtonBox.Cancel)
        self.record[table].append({**row, **cells})
        self.before = None

    def enter_a_capture(self):
        self.tags += 1
        self._enter("captures", self.field.captures_button, animal=f"00{self.tags}", species="vole", weight="")

    def enter_a_sprung_trap(self):
        self._enter("effort", self.field.closed_button, effort="0.5")

    def move_or_retire_a_trap(self):
        date = later(self.today, 20)
        trap = self.rng.choice([trap for trap in self.record["traps"] if not trap["set_until"]])
        if trap["set_from"] >= date:
            raise NotNow
        self.can_be_undone()
        place = self.rng.choice([None, (float(trap["x"]) + 3, float(trap["y"]) - 4)])
        assert not move_trap(self.dock, trap["trap"], date, place).isVisible()
        if place:
            self.record["traps"].append({**trap, "x": f"{place[0]:.2f}", "y": f"{place[1]:.2f}", "set_from": date})
        trap["set_until"] = later(date, -1)

    def _a_trip(self):
        period = self.rng.choice(sorted({night["period"] for night in self.record["schedule"]}))
        self.can_be_undone()
        dialog = dialog_from(self.field.change_button)
        pick(dialog.trip, period)
        return dialog, [night for night in self.record["schedule"] if night["period"] == period]

    def change_a_trip(self):
        if not self.record["schedule"]:
            raise NotNow
        dialog, nights = self._a_trip()
        name, days, records = f"{nights[0]['period']}b", self.rng.choice([-1, 1]), self.records_of(nights)
        type_into(dialog.name, name)
        type_date(dialog.first, day(min(night["date"] for night in nights), days))
        if records:
            click(dialog.moves_records)
        press_ok(dialog)
        for row in [*nights, *records]:
            row.update(date=later(row["date"], days), **({"period": name} if "period" in row else {}))

    def delete_a_trip(self):
        if len({night["period"] for night in self.record["schedule"]}) < 2:
            raise NotNow
        dialog, nights = self._a_trip()
        gone = [*nights, *self.records_of(nights)]
        if len(gone) > len(nights):
            click(dialog.deletes_records)
        click(dialog.delete_button)
        self.record = {table: [row for row in rows if row not in gone] for table, rows in self.record.items()}

    def mark_an_empty_night(self):
        empty = [night for night in self.record["schedule"] if not self.records_of([night])]
        if not empty:
            raise NotNow
        self.can_be_undone()
        night, status = self.rng.choice(empty), self.rng.choice(["closed", "trapped"])
        dialog = dialog_from(self.field.nights_button)
        items = map(dialog.tree.topLevelItem, range(dialog.tree.topLevelItemCount()))
        click_row(dialog.tree, [(item.text(1), item.text(2)) for item in items].index((night["grid"], night["date"])))
        click(dialog.status_buttons[status])
        press_ok(dialog)
        night["status"] = status

    def undo(self):
        if self.before is None:
            raise NotNow
        click(self.field.undo_button)
        self.record, self.before = self.before, None

    def filter_the_captures(self):
        captures = study("Captures")
        captures.setSubsetString("" if captures.subsetString() else "\"trap\" LIKE '%1'")

    def save_and_reopen(self):
        project.setFileName(str(self.folder / "study.qgz"))
        press_save()
        iface.newProject()
        assert iface.addProject(str(self.folder / "study.qgz"))
        self.dock, self.before = panel(), None

    def check(self, done):
        for table, names in FIELDS.items():
            expected = sorted(tuple(row[name] for name in names) for row in self.record[table])
            assert saved(table, *names) == expected, (table, done, {*saved(table, *names)} ^ {*expected})


ACTIONS = {
    "add_grid": 1,
    "start_trip": 3,
    "import_a_visit": 6,
    "enter_a_capture": 2,
    "enter_a_sprung_trap": 2,
    "move_or_retire_a_trap": 2,
    "change_a_trip": 2,
    "delete_a_trip": 1,
    "mark_an_empty_night": 2,
    "undo": 2,
    "filter_the_captures": 1,
    "save_and_reopen": 2,
}


def one_season(seed):
    iface.newProject()
    season, done = Season(seed), []
    actions = ["add_grid", "start_trip", *season.rng.choices([*ACTIONS], [*ACTIONS.values()], k=GIVEN["steps"])]
    for action in [*actions, "start_trip", "import_a_visit", "save_and_reopen"]:
        with suppress(NotNow):
            getattr(season, action)()
            done.append(action)
        season.check(done)
    study("Captures").setSubsetString("")
    season.dock.choices.choose({}, method=["secr-auto"])
    was_read(season.dock)
    tab = estimated(season.dock)
    show_tab(season.dock.tabs, 0)
    shown = {"document": tab.answer.document, "headline": tab.headline.text(), "period": tab.view.period}
    return {**shown, "record": season.record, "study": str(study_path()), "done": done}


def seasons():
    return [one_season(seed) for seed in GIVEN["seeds"]]
