"""Two clients edit a study at random. It must hold what was acknowledged, and its export must give its own density."""

import random

import pandas as pd
import pytest
from builders import cli_json, many_grids
from serving import Service, feature

NAMES = [
    "weight",
    "Weight",
    "WEIGHT",
    "geom",
    "FID",
    "x",
    "y",
    "marker",
    "old tag",
    "so",
    "a-grid",
    "a-b",
    "Вес",
    "Sex",
]
VALUES = ["12", 3.5, "yes", "banana", "=1+1", "1E+12", "重い", None]
DESIGNS = {
    "sessions and occasions": {},
    "periods and dates": {"is_dated": True},
    "trap names of their own": {"is_dated": True, "names_differ": True},
    "a table of effort": {"has_effort": True},
}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("clients"), workers=1) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


def simulated(seed, is_dated=False, names_differ=False, has_effort=False):
    study = many_grids([40, 60], trips=2, seed=seed)
    traps = study["traps"].drop_duplicates(["grid", "trap"])[["grid", "trap", "x", "y"]]
    captures = study["captures"][["grid", "session", "occasion", "trap", "animal"]].copy()
    if is_dated:
        captures["period"] = captures.pop("session").str[-1].map({"0": "May", "1": "July"})
        captures["date"] = captures.period.map({"May": "2024-05-0", "July": "2024-07-0"}) + captures.pop(
            "occasion"
        ).astype(str)
    if names_differ:
        traps, captures = (table.assign(trap=table.grid + table.trap) for table in (traps, captures))
    tables = {"traps": traps, "captures": captures}
    if has_effort:
        nights = captures[["grid", "session", "occasion"]].drop_duplicates()
        tables["effort"] = nights.merge(traps[["grid", "trap"]]).assign(effort=1)
    return tables


def key_of(name):
    return name.casefold()


def as_text(value):
    return f"{value:g}" if isinstance(value, float) else str(value)


class Client:
    """It edits what it last read, which the other may have changed. ``truth`` follows from the answers' statuses."""

    def __init__(self, study, tables, truth, chance, gives_ids):
        self.study, self.http, self.truth, self.chance, self.gives_ids = (
            study,
            study.service.client,
            truth,
            chance,
            gives_ids,
        )
        self.traps, self.rows = tables["traps"], tables["captures"].to_dict("records")
        self.seen, self.statuses = {}, []
        self.read()

    def read(self):
        self.seen = {(name, one["id"]): one for name in ("captures", "effort") for one in self.study.items(name)}

    def _somewhere(self):
        row = {name: value for name, value in self.chance.choice(self.rows).items() if name != "animal"}
        row["trap"] = self.chance.choice([*self.traps.trap[self.traps.grid == row["grid"]], "nowhere"])
        if self.chance.random() < 0.15:
            row.update({"occasion": 5} if "occasion" in row else {"date": row["date"][:-1] + "5"})
        return row

    def _oddities(self):
        odd = {self.chance.choice(NAMES): self.chance.choice(VALUES)}
        return {**odd, "fate": "dead"} if self.chance.random() < 0.15 else odd

    def _note(self, response, key, properties):
        assert response.status_code in (200, 201, 204, 404, 412, 422), response.text
        self.statuses.append(response.status_code)
        if response.is_success and properties is None:
            del self.truth[key]
        elif response.is_success:
            self.truth[key] = {key_of(name): as_text(value) for name, value in properties.items() if value is not None}

    def add(self):
        row, chance, collection = self._somewhere(), self.chance, "captures"
        if chance.random() < 0.3:
            row, collection = {**row, "effort": chance.choice([0, 0.5, 1])}, "effort"
            if chance.random() < 0.2:
                row.update(trap=None, effort=1)
        else:
            row.update(
                self._oddities(),
                animal=chance.choice([chance.choice(self.rows)["animal"], f"n{chance.random()}", None]),
            )
            if chance.random() < 0.1:
                row["trap"] = None
        sent = feature(f"id{chance.random()}" if self.gives_ids else None, **row)
        for _ in range(chance.choice([1, 2])):
            response = self.study.add(sent, collection)
            if response.status_code != 200:
                self._note(response, (collection, response.json().get("id")), row)

    def _something_seen(self):
        key = self.chance.choice([*self.seen])
        return key, self.study.path(key[0], "items", key[1])

    def patch(self):
        key, path = self._something_seen()
        changes = self.chance.choice([self._oddities(), self._somewhere()])
        merged = {**self.truth.get(key, {}), **{key_of(name): value for name, value in changes.items()}}
        self._note(self.http.patch(path, json={"properties": changes}), key, merged)

    def replace(self):
        key, path = self._something_seen()
        read = self.seen[key]
        properties = {key_of(name): value for name, value in read["properties"].items() if name != "findings"}
        properties.update({key_of(name): value for name, value in self._oddities().items()})
        self._note(self.http.put(path, json={**read, "properties": properties}), key, properties)

    def delete(self):
        key, path = self._something_seen()
        if not (key[0] == "effort" and key[1].startswith("upload")):
            self._note(self.http.delete(path), key, None)

    def act(self):
        self.chance.choices([self.add, self.patch, self.replace, self.delete, self.read], [16, 8, 6, 3, 1])[0]()


def held(study):
    return {
        (name, one["id"]): {
            key_of(field): as_text(value)
            for field, value in one["properties"].items()
            if value is not None and field != "findings"
        }
        for name in ("captures", "effort")
        for one in study.items(name)
    }


@pytest.mark.slow
@pytest.mark.xdist_group("clients")
@pytest.mark.parametrize(("seed", "design"), list(enumerate(DESIGNS)))
def test_the_export_gives_the_services_own_density(service, seed, design, tmp_path):
    tables, chance = simulated(seed, **DESIGNS[design]), random.Random(seed)
    files = {name: (f"{name}.csv", table.to_csv(index=False)) for name, table in tables.items()}
    study = service.new_study(**files, method="secr")
    truth = held(study)
    clients = [Client(study, tables, truth, chance, gives_ids) for gives_ids in (True, False)]
    for round_number in range(2):
        for _ in range(100):
            chance.choice(clients).act()
        assert held(study) == truth
        path = tmp_path / f"{round_number}.gpkg"
        path.write_bytes(service.client.get(f"studies/{study.id}/export").raise_for_status().content)
        document, own = cli_json("estimate", path, "--method", "secr"), study.run().raise_for_status().json()
        assert not [one for one in own["findings"] if one["level"] == "error"]
        theirs, ours = (pd.DataFrame(one["estimates"]) for one in (document, own))
        assert len(ours) >= 2
        assert theirs.session.tolist() == ours.session.tolist()
        assert theirs.density_per_ha.tolist() == pytest.approx(ours.density_per_ha.tolist(), rel=1e-9)
    assert {200, 201, 204, 422} <= {status for client in clients for status in client.statuses}
