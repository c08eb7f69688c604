"""A view's tables as text, for the panel and the printed map."""

from __future__ import annotations

from dataclasses import dataclass, field

from .answer import Answer, Row, View, count, figure


@dataclass
class Line:
    """A row with its parts. ``estimate`` is the document's row that it shows, and ``reason`` says why it has none."""

    cells: list[str]
    parts: list[Line] = field(default_factory=list)
    is_recommended: bool = False
    estimate: Row = None
    reason: str = ""


@dataclass
class Table:
    """Its first column is text, and the others are numbers."""

    headers: list[str]
    lines: list[Line]


def _total_line(answer: Answer, name: str, row: Row) -> Line:
    if row["abundance"] is None:
        return Line([name, "", "not sampled", ""], reason="No grid sampled it in this period.")
    limits = f"{count(row['lower'])} to {count(row['upper'])}"
    return Line([name, count(row["abundance"]), limits, answer.density(row["density_per_ha"])])


def totals(answer: Answer, view: View) -> Table:
    """The whole map and each region, with their classes as parts."""
    whole_map = answer.totals(view, "landscape")
    regions = [row for row in answer.totals(view, "regions") if row not in whole_map]
    lines: list[Line] = []
    for unnamed, rows in (("Whole map", whole_map), ("Region", regions)):
        for row in rows:
            if row["habitat"] is None:
                name = ", ".join(filter(None, [row["region"] or unnamed, row["session"], row.get("given")]))
                lines.append(_total_line(answer, name, row))
            elif lines:
                lines[-1].parts.append(_total_line(answer, row["habitat"], row))
    return Table(["Region", "Animals", answer.interval_name, f"Per {answer.unit}"], lines)


def _estimate_line(answer: Answer, name: str, row: Row) -> Line:
    cells = [name, answer.density(row["density_per_ha"]), answer.interval(row), figure(row["area_ha"])]
    return Line(cells, is_recommended=row["recommended"], estimate=row)


def _method_lines(answer: Answer, rows: list[Row], skipped: list[Row]) -> list[Line]:
    """One session's methods, the recommended one first, with their classes as parts."""
    methods: dict[str, Line] = {}
    for row in sorted(rows, key=lambda row: not row["recommended"]):
        if row["method"] in methods:
            methods[row["method"]].parts.append(_estimate_line(answer, row["habitat"], row))
        else:
            name = f"{row['method']} ★" if row["recommended"] else row["method"]
            methods[row["method"]] = _estimate_line(answer, name, row)
    lines = list(methods.values())
    for row in skipped:
        line = Line([row["habitat"] or row["method"], "", "no estimate", ""], reason=row["reason"])
        (methods[row["method"]].parts if row["method"] in methods else lines).append(line)
    return lines


def _by_session(rows: list[Row], group: str | None) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {}
    for row in rows:
        if row["group"] in (None, group):
            found.setdefault(row["session"], []).append(row)
    return found


def estimates(answer: Answer, view: View) -> Table:
    """A lone session's methods; or each session, with its methods as parts."""
    headers = [f"Per {answer.unit}", answer.interval_name, "Area, ha"]
    rows, skipped = (_by_session(answer.document[key], view.group) for key in ("estimates", "skipped"))
    sessions, lines = answer.sessions(view.group, view.period), []
    grids_differ = len({session["grid"] for session in sessions}) == len(sessions)
    for session in sessions:
        methods = _method_lines(answer, rows.get(session["session"], []), skipped.get(session["session"], []))
        if len(sessions) == 1:
            return Table(["Method", *headers], methods)
        name, best = session["grid" if grids_differ else "session"], answer.best(session)
        if best is not None and best["recommended"]:
            lines.append(Line(_estimate_line(answer, name, best).cells, methods, estimate=best))
        else:
            lines.append(Line([name, "", "none recommended", ""], methods, estimate=best))
    return Table(["Grid" if grids_differ else "Session", *headers], lines)


def models(best: Row) -> Table:
    """The spatial models that were compared for an estimate."""
    lines = []
    for model in best["details"].get("models", []):
        name = "; ".join(part for part in model["model"].split("; ") if not part.endswith("~ 1")) or "constant"
        if "reason" in model:
            lines.append(Line([name, "", "left out"], reason=model["reason"]))
        else:
            cells = [name, figure(model["delta_aicc"] and round(model["delta_aicc"], 2)), f"{model['weight']:.0%}"]
            lines.append(Line(cells, is_recommended=not lines))
    return Table(["Model", "ΔAICc", "Weight"], lines)


def trend(answer: Answer, group: str | None) -> dict[str, dict[str, Row]]:
    """Each class's mean by period, if several classes have several grids, and otherwise each grid's own density.

    A group with a trend and no such classes has its mean, under no name. One with catch rates has those.
    """
    series: dict[str, dict[str, Row]] = {}
    means = [row for row in answer.rows("period_means", group) if row["habitat"]]
    has_replicates = len({row["habitat"] for row in means if row["grids"] > 1}) > 1
    of_all = {row["period"]: row for row in answer.rows("period_means", group) if not row["habitat"]}
    if rates := [row for row in answer.rows("catch_rates", group) if row["period"] and not row["habitat"]]:
        return {"": {row["period"]: {**row, "density_per_ha": row["per_100_trap_nights"]} for row in rates}}
    if of_all and not has_replicates and answer.rows("trends", group):
        return {"": of_all}
    for row in means if has_replicates else answer.rows("grid_estimates", group):
        series.setdefault(row["habitat" if has_replicates else "grid"], {})[row["period"]] = row
    return series if "grid_estimates" in answer.document else _trend_of_sessions(answer, group)


def _trend_of_sessions(answer: Answer, group: str | None) -> dict[str, dict[str, Row]]:
    """For a stored result that has only sessions' rows. Grids that share their sessions are told apart by habitat."""
    series: dict[str, dict[str, Row]] = {}
    of_classes = _by_session(
        [row for row in answer.document["estimates"] if row["recommended"] and row["habitat"]], group
    )
    for session in answer.sessions(group):
        best = answer.best(session)
        if " + " in session["grid"] and session["session"] in of_classes:
            for row in of_classes[session["session"]]:
                series.setdefault(row["habitat"], {})[session["period"]] = row
        elif best is not None and best["recommended"]:
            series.setdefault(session["grid"], {})[session["period"]] = best
    return series


def _limits(row: Row, digits: int = 2) -> str:
    return "none" if row["lower"] is None else f"{row['lower']:.{digits}f} to {row['upper']:.{digits}f}"


def contrasts(answer: Answer, group: str | None) -> Table:
    """Ratios between the levels of each term."""
    lines = [
        Line(
            [
                f"{row['level']} / {row['reference']}" if ":" not in row["term"] else f"{row['term']}, {row['level']}",
                figure(row["ratio"]),
                _limits(row),
            ]
        )
        for row in answer.rows("contrasts", group)
    ]
    return Table(["Contrast", "Ratio", answer.interval_name], lines)


def rates(document: Row, group: str | None, interval_name: str) -> Table:
    """A survival result's typical rates, with each grid's own as their parts. With none, each distinct rate once."""
    lines = []
    for parameter, title in (
        ("survival", "Apparent survival"),
        ("recruitment", "Recruits per head"),
        ("growth", "Growth"),
    ):
        typical, own = (
            [row for row in document[key] if (row["parameter"], row["group"]) == (parameter, group)]
            for key in ("typical_rates", "estimates")
        )
        by_value: dict[str, list[Row]] = {}
        for row in own:
            by_value.setdefault(f"{row['estimate']:.6g}", []).append(row)
        parts = []
        for rows in by_value.values():
            place = rows[0]["grid"] if len({row["grid"] for row in rows}) == 1 else ""
            when = (
                f"from {rows[0]['start_date'] or rows[0]['period']}"
                if len({row["period"] for row in rows}) == 1
                else ""
            )
            name = ", ".join(filter(None, [rows[0]["given"], place, when])) if len(by_value) > 1 else ""
            parts.append(Line([name, f"{rows[0]['estimate']:.3f}", _limits(rows[0], 3)]))
        for row in typical:
            name = ", ".join(filter(None, [title, row["given"]]))
            own_parts = parts if row is typical[-1] else []
            lines.append(Line([name, f"{row['estimate']:.3f}", _limits(row, 3)], own_parts))
        for part in () if typical else parts:
            lines.append(Line([", ".join(filter(None, [title, part.cells[0]])), *part.cells[1:]]))
    return Table([f"Per {document['details']['time_unit']}", "Rate", interval_name], lines)


def differences(document: Row, view: View, interval_name: str) -> Table:
    """A prediction's totals against the fitted map's."""
    lines = [
        Line(
            [
                ", ".join(filter(None, [row["region"] or "Whole map", row["session"], row["given"]])),
                *(count(row["fitted_abundance"]), count(row["abundance"]), f"{row['ratio']:.2f}", _limits(row)),
            ]
        )
        for row in document["differences"]
        if (row["group"], row["period"]) == (view.group, view.period)
    ]
    return Table(["Animals", "Now", "If so", "Ratio", interval_name], lines)


def power(document: Row) -> Table:
    """The chance of showing a decline, by grids and years. The design in hand is marked."""
    own, chances = document["power"][0], {(row["grids"], row["years"]): row["power"] for row in document["power"]}
    years, lines = sorted({years for _, years in chances}), []
    for grids in sorted({grids for grids, _ in chances}):
        cells = [">99%" if chances[grids, one] >= 0.995 else f"{chances[grids, one]:.0%}" for one in years]
        lines.append(Line([str(grids), *cells], is_recommended=grids == own["grids"]))
    return Table(["Grids", *(f"{one} y" for one in years)], lines)
