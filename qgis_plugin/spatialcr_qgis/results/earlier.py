"""The headline of a stored result from before the core gave one, as the panel showed it then."""

from __future__ import annotations

from .answer import Answer, View, count, counted


def headline(answer: Answer, view: View) -> tuple[str, str]:
    """The answer, and what it is of."""
    rows, unit, name = answer.estimates(view), answer.unit, answer.interval_name
    totals = [row for row in answer.totals(view, "landscape") or answer.totals(view, "regions") if not row["habitat"]]
    means = [row for row in answer.rows("habitat_means", view.group) if not row["habitat"] and row["density_per_ha"]]
    if len(totals) == 1 and (total := totals[0])["abundance"] is not None:
        about = f"{name} {count(total['lower'])} to {count(total['upper'])}"
        about += f"; {answer.density(total['density_per_ha'])} per {unit}"
        about += f". Another {count(total['unsampled_ha'])} ha was not sampled" if total["unsampled_ha"] else ""
        return f"{count(total['abundance'])} animals on {count(total['area_ha'])} ha", about
    if means and len(rows) > 1:
        of = f"the mean of {counted(means[0]['grids'], 'grid')}{' over all periods' * (len(answer.periods) > 1)}"
        density = f"{answer.density(means[0]['density_per_ha'])} animals per {unit}"
        return density, f"{name} {answer.interval(means[0])}, {of}"
    if len(rows) != 1:
        return "No estimate is recommended", "The warnings say why."
    density, limits = f"{answer.density(rows[0]['density_per_ha'])} animals per {unit}", answer.interval(rows[0])
    if rows[0]["recommended"]:
        return density, f"{name} {limits}, by {rows[0]['method']} ★"
    return "No estimate is recommended", f"The map shows {rows[0]['method']}: {density}, {name} {limits}"
