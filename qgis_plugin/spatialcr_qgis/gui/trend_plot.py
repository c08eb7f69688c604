"""Density through time, with a line for each grid or class, and any trend."""

from __future__ import annotations

import datetime as dt
import math
from typing import Any

from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QWidget

from ..results import tables
from ..results.answer import Answer, Row
from ..results.styles import MUTED, SERIES

_ALIGN = Qt.AlignmentFlag
_DAYS_IN_A_YEAR = 365.25


def _step(most: float) -> float:
    """A round step that reaches a number in at most five."""
    power = 10 ** math.floor(math.log10(most / 5))
    return next(power * factor for factor in (1, 2, 5, 10) if 5 * power * factor >= most)


def _times(answer: Answer) -> tuple[dict[str, float], dict[float, str], bool]:
    """Where each period lies, the labels of the axis, and whether they go by dates rather than by order."""
    firsts = {period: answer.first_check(period) or "" for period in answer.periods}
    if not all(len(date) == len("yyyy-mm-dd") for date in firsts.values()) or len({*firsts.values()}) < 2:
        return {period: place for place, period in enumerate(firsts)}, dict(enumerate(firsts)), False
    dates = {period: dt.date.fromisoformat(date) for period, date in firsts.items()}
    first, last = min(dates.values()), max(dates.values())
    marks = {date: str(date) for date in sorted(dates.values())}
    if last.year - first.year > 2:
        marks = {dt.date(year, 1, 1): str(year) for year in range(first.year + 1, last.year + 1)}
    return (
        {period: date.toordinal() / _DAYS_IN_A_YEAR for period, date in dates.items()},
        {date.toordinal() / _DAYS_IN_A_YEAR: label for date, label in marks.items()},
        True,
    )


class TrendPlot(QWidget):
    """A few lines have colours, names and intervals. More are all grey. A trend is a dashed line."""

    def __init__(self) -> None:
        super().__init__()
        self.series: dict[str, dict[str, Row]] = {}
        self.labels: dict[float, str] = {}
        self._times: dict[str, float] = {}
        self._ratios: dict[str, float] = {}
        self._scale, self._title = 1.0, ""
        self.setMinimumHeight(200)

    def plot(self, answer: Answer, group: str | None) -> None:
        """One group's estimates or catch rates by period."""
        self.series, (self._times, self.labels, is_dated) = tables.trend(answer, group), _times(answer)
        is_index = any("per_100_trap_nights" in row for own in self.series.values() for row in own.values())
        trends = [row for row in answer.rows("trends", group) if (row["of"] != "density") == is_index and is_dated]
        self._ratios = {row["habitat"] or "": row["ratio_per_year"] for row in trends if not row["region"]}
        about = f"with {answer.interval_name}s" if len(self.series) <= len(SERIES) else f"on {len(self.series)} grids"
        self._title = (
            f"{'Captures per 100 trap nights (an index)' if is_index else f'Animals per {answer.unit}'}, {about}"
        )
        self._scale = 1.0 if is_index else answer.in_units(1)
        self.update()

    def _x(self, area: QRectF, time: float) -> float:
        first, last = min(self._times.values()), max(self._times.values())
        return area.left() + area.width() * (0.08 + 0.84 * (time - first) / (last - first or 1))

    def paintEvent(self, event: Any) -> None:
        rows, are_few = [row for own in self.series.values() for row in own.values()], len(self.series) <= len(SERIES)
        if not rows:
            return
        tops = [min(row["upper"] or 0, 3 * row["density_per_ha"]) if are_few else row["density_per_ha"] for row in rows]
        most = self._scale * max(tops) or 1
        top, line_px = _step(most) * math.ceil(most / _step(most)), self.fontMetrics().height()
        area = QRectF(self.rect()).adjusted(
            44, line_px + 14, -76 if are_few and any(self.series) else -12, -line_px - 6
        )
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.drawText(QPointF(4, line_px), self._title)
        self._draw_axes(painter, area, _step(most), top)
        for number, name in enumerate(self.series):
            painter.setPen(QPen(QColor(SERIES[number] if are_few else MUTED), 1.5 if are_few else 1))
            if are_few:
                shown = self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideRight, 70)
                painter.drawText(QPointF(area.right() + 6, area.top() + line_px * (number + 0.5)), shown)
            shift_px = 4 * (number - (len(self.series) - 1) / 2) if are_few else 0
            self._draw_line(painter, area.translated(shift_px, 0), name, top, has_intervals=are_few)
        painter.end()

    def _draw_axes(self, painter: QPainter, area: QRectF, step: float, top: float) -> None:
        ink, free_from = self.palette().text().color(), -math.inf
        for tick in range(round(top / step) + 1):
            y = area.bottom() - area.height() * tick * step / top
            painter.setPen(QColor(128, 128, 128, 60))
            painter.drawLine(QPointF(area.left(), y), QPointF(area.right(), y))
            painter.setPen(ink)
            painter.drawText(QRectF(0, y - 10, 40, 20), _ALIGN.AlignRight | _ALIGN.AlignVCenter, f"{tick * step:g}")
        for time, label in self.labels.items():
            x, half = self._x(area, time), self.fontMetrics().horizontalAdvance(label) / 2 + 4
            painter.drawLine(QPointF(x, area.bottom()), QPointF(x, area.bottom() + 3))
            if x - half >= free_from:
                left = min(x - half, self.width() - 2 * half)
                painter.drawText(QRectF(left, area.bottom() + 3, 2 * half, 20), _ALIGN.AlignHCenter, label)
                free_from = x + half

    def _draw_line(self, painter: QPainter, area: QRectF, name: str, top: float, has_intervals: bool) -> None:
        rows = dict(sorted(self.series[name].items(), key=lambda pair: self._times.get(pair[0], 0)))
        rows = {period: row for period, row in rows.items() if period in self._times}

        def at(period: str, value: float | None) -> QPointF:
            share = 1 if value is None else min(self._scale * value / top, 1)
            return QPointF(self._x(area, self._times[period]), area.bottom() - area.height() * share)

        for period, row in rows.items():
            painter.drawEllipse(at(period, row["density_per_ha"]), 2.0, 2.0)
            if has_intervals:
                painter.drawLine(at(period, row["lower"]), at(period, row["upper"]))
        line = {period: row["density_per_ha"] for period, row in rows.items()}
        if name in self._ratios and rows:
            start = min(self._times.values())
            growth = {period: self._ratios[name] ** (self._times[period] - start) for period in rows}
            line = {period: one * sum(line.values()) / sum(growth.values()) for period, one in growth.items()}
            painter.setPen(QPen(painter.pen().color(), 1.5, Qt.PenStyle.DashLine))
        painter.drawPolyline(QPolygonF([at(period, value) for period, value in line.items()]))
