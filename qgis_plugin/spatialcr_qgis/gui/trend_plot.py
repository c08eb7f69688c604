"""Density through the periods, with a line for each grid."""

from __future__ import annotations

import math
from typing import Any

from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QWidget

from ..results.answer import Answer, Row

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5e4fa2", "#8c510a")
_MANY = "#7b8794"
_ALIGN = Qt.AlignmentFlag


def _step(most: float) -> float:
    """A round step that reaches a number in at most five."""
    power = 10 ** math.floor(math.log10(most / 5))
    return next(power * factor for factor in (1, 2, 5, 10) if 5 * power * factor >= most)


class TrendPlot(QWidget):
    """A few lines have colours, names and intervals. More are all grey."""

    def __init__(self) -> None:
        super().__init__()
        self.series: dict[str, dict[str, Row]] = {}
        self._answer: Answer | None = None
        self.setMinimumHeight(130)

    def plot(self, answer: Answer, series: dict[str, dict[str, Row]]) -> None:
        """Each line's estimates by period."""
        self._answer, self.series = answer, series
        self.update()

    def paintEvent(self, event: Any) -> None:
        answer, are_few = self._answer, len(self.series) <= len(_COLOURS)
        if answer is None or not self.series:
            return
        rows = [row for own in self.series.values() for row in own.values()]
        tops = [min(row["upper"] or 0, 3 * row["density_per_ha"]) if are_few else row["density_per_ha"] for row in rows]
        most = answer.in_units(max(tops)) or 1
        top, line_px = _step(most) * math.ceil(most / _step(most)), self.fontMetrics().height()
        area = QRectF(self.rect()).adjusted(44, line_px + 10, -76 if are_few else -8, -line_px - 6)
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        about = f"with {answer.interval_name}s" if are_few else f"on each of {len(self.series)} grids"
        painter.drawText(QPointF(4, line_px), f"Animals per {answer.unit} by period, {about}")
        self._draw_axes(painter, area, answer.periods, _step(most), top)
        for number, (name, own) in enumerate(self.series.items()):
            painter.setPen(QPen(QColor(_COLOURS[number] if are_few else _MANY), 1.5 if are_few else 1))
            if are_few:
                shown = self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideRight, 70)
                painter.drawText(QPointF(area.right() + 6, area.top() + line_px * (number + 0.5)), shown)
            shift_px = 4 * (number - (len(self.series) - 1) / 2) if are_few else 0
            self._draw_line(painter, area.translated(shift_px, 0), own, top, has_intervals=are_few)
        painter.end()

    def _draw_axes(self, painter: QPainter, area: QRectF, periods: list[str], step: float, top: float) -> None:
        ink, width_px = self.palette().text().color(), area.width() / len(periods)
        for tick in range(round(top / step) + 1):
            y = area.bottom() - area.height() * tick * step / top
            painter.setPen(QColor(128, 128, 128, 60))
            painter.drawLine(QPointF(area.left(), y), QPointF(area.right(), y))
            painter.setPen(ink)
            painter.drawText(QRectF(0, y - 10, 40, 20), _ALIGN.AlignRight | _ALIGN.AlignVCenter, f"{tick * step:g}")
        every = math.ceil((max(map(self.fontMetrics().horizontalAdvance, periods)) + 8) / width_px)
        for place in range(0, len(periods), every):
            x = area.left() + width_px * (place + 0.5)
            painter.drawText(QRectF(x - 100, area.bottom() + 3, 200, 20), _ALIGN.AlignHCenter, periods[place])

    def _draw_line(
        self, painter: QPainter, area: QRectF, rows: dict[str, Row], top: float, has_intervals: bool
    ) -> None:
        answer = self._answer
        assert answer is not None

        def at(period: str, per_ha: float | None) -> QPointF:
            share = 1 if per_ha is None else min(answer.in_units(per_ha) / top, 1)
            across = (answer.periods.index(period) + 0.5) / len(answer.periods)
            return QPointF(area.left() + area.width() * across, area.bottom() - area.height() * share)

        points = [at(period, row["density_per_ha"]) for period, row in rows.items()]
        painter.setBrush(painter.pen().color())
        painter.drawPolyline(QPolygonF(points))
        for point, (period, row) in zip(points, rows.items()):
            painter.drawEllipse(point, 2.0, 2.0)
            if has_intervals:
                painter.drawLine(at(period, row["lower"]), at(period, row["upper"]))
