"""How each result layer looks. The colours are those of the report."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsColorRampShader,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRasterShader,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsStyle,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
    QgsWkbTypes,
)
from qgis.PyQt.QtGui import QColor

INK, GREEN, RED, PURPLE, AMBER, ORANGE = "#1f2933", "#0b4f3a", "#b2182b", "#5e4fa2", "#f59e0b", "#c2410c"
ROLES = {
    "grid": ("Grid", INK, "circle"),
    "census": ("Census line", INK, "circle"),
    "assessment": ("Assessment line", RED, "triangle"),
    **{f"dense_{line}": (f"Dense line {line.upper()}", PURPLE, "square") for line in "xyz"},
}
LINES = {
    "perimeter": (INK, "dash", 0.35),
    "perimeter_line": (AMBER, "dash dot", 0.6),
    "assessment_lines": (RED, "solid", 0.2),
    "effective_area": (GREEN, "solid", 0.7),
    "movements": (ORANGE, "solid", 0.2),
    "baited_area": (PURPLE, "dot", 0.5),
    "region": (PURPLE, "solid", 0.5),
}
_MOST_RANGES = 7


def figure(value: float | None) -> str:
    """Two decimals, or three significant digits for a small number."""
    return "" if value is None else f"{value:.2f}" if value >= 1 or value == 0 else f"{value:.3g}"


def _values(layer: Any, name: str) -> list[Any]:
    return sorted({feature[name] for feature in layer.getFeatures()})


def _shade(share: float) -> QColor:
    ramp = QgsStyle.defaultStyle().colorRamp("YlGn")
    return ramp.color(0.05 + 0.45 * share) if ramp else QColor.fromHsvF(0.33, 0.1 + 0.6 * share, 0.85)


def _line(layer: Any, colour: str, style: str, width: float) -> Any:
    if layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry:
        return QgsMarkerSymbol.createSimple({"color": colour})
    pen = {"line_color": colour, "line_style": style, "line_width": str(width)}
    if layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry:
        return QgsLineSymbol.createSimple(pen)
    return QgsFillSymbol.createSimple(
        {"style": "no", "outline_color": colour, "outline_style": style, "outline_width": str(width)}
    )


def hatched(colour: str, outline_mm: float = 0.2) -> Any:
    """The fill of a border zone."""
    return QgsFillSymbol.createSimple(
        {"style": "b_diagonal", "color": colour, "outline_color": colour, "outline_width": str(outline_mm)}
    )


def _label(layer: Any, expression: str, size: float, closer_than: float = 0) -> None:
    settings, text = QgsPalLayerSettings(), QgsTextFormat()
    halo = text.buffer()
    halo.setEnabled(True)
    halo.setSize(0.9)
    text.setBuffer(halo)
    text.setSize(size)
    text.setColor(QColor(INK))
    settings.setFormat(text)
    settings.fieldName, settings.isExpression = expression, True
    settings.scaleVisibility, settings.minimumScale, settings.centroidInside = closer_than > 0, closer_than, True
    settings.dist = 1.0
    layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)


def _traps(layer: Any) -> None:
    """Shape and colour by role; where there is a catch, size by it, and hollow for none."""
    categories, has_catch = [], layer.fields().lookupField("captures") >= 0
    has_roles = layer.fields().lookupField("role") >= 0
    for role in sorted({*ROLES} & {*(_values(layer, "role") if has_roles else ["grid"])}, key=list(ROLES).index):
        title, colour, shape = ROLES[role]
        symbol = QgsMarkerSymbol.createSimple({"name": shape, "color": colour, "outline_color": colour, "size": "1.6"})
        if has_catch:
            most, marker = max(_values(layer, "captures")[-1], 1), symbol.symbolLayer(0)
            symbol.setDataDefinedSize(QgsProperty.fromExpression(f'1.2 + 2.2 * "captures" / {most}'))
            hollow = QgsProperty.fromExpression(f"if(\"captures\" = 0, 'white', '{colour}')")
            marker.setDataDefinedProperty(marker.Property.PropertyFillColor, hollow)
        categories.append(QgsRendererCategory(role, symbol, f"{title}, sized by catch" if has_catch else title))
    categories.append(
        QgsRendererCategory(None, QgsMarkerSymbol.createSimple({"color": "grey", "size": "1.6"}), "Other")
    )
    layer.setRenderer(
        QgsCategorizedSymbolRenderer("role" if has_roles else "'grid'", categories[: -1 if has_catch else None])
    )
    _label(layer, '"trap"', 7, closer_than=1000)


def _strata(layer: Any) -> None:
    densities = _values(layer, "density_per_ha")
    step, ranges = -(-len(densities) // _MOST_RANGES) or 1, []
    for start in range(0, len(densities), step):
        low, high = densities[start], densities[start : start + step][-1]
        colour = _shade(high / (densities[-1] or 1)).name()
        symbol = QgsFillSymbol.createSimple({"color": colour, "outline_color": "white", "outline_width": "0.4"})
        title = figure(low) if low == high else f"{figure(low)} to {figure(high)}"
        ranges.append(QgsRendererRange(low * (1 - 1e-9), high * (1 + 1e-9), symbol, f"{title} per ha"))
    layer.setRenderer(QgsGraduatedSymbolRenderer("density_per_ha", ranges))
    _label(
        layer,
        '"habitat" || \': \' || format_number("density_per_ha", if("density_per_ha" < 1, 3, 1)) || \' per ha\'',
        10,
    )


def style_vector(layer: Any, name: str) -> None:
    """Style one of the core's layers, by its name."""
    if name == "traps":
        _traps(layer)
    elif name == "strata":
        _strata(layer)
    elif name == "removal_zones":
        zones = (("complete", "dash"), ("partial", "dot"))
        categories = [
            QgsRendererCategory(zone, _line(layer, RED, style, 0.5), f"{zone.capitalize()} removal")
            for zone, style in zones
        ]
        layer.setRenderer(QgsCategorizedSymbolRenderer("zone", categories))
    elif name == "border_zone":
        layer.renderer().setSymbol(hatched("11,79,58,110"))
    elif name in LINES and layer.renderer():
        layer.renderer().setSymbol(_line(layer, *LINES[name]))
        layer.setOpacity(0.6 if name == "movements" else 1)


def style_density(layer: Any, band: int) -> None:
    """Shade a band from 0 to its highest value."""
    most = max(layer.dataProvider().bandStatistics(band).maximumValue, 1e-9)
    ramp, shader = QgsColorRampShader(0, most), QgsRasterShader()
    ramp.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(most * n / 4, _shade(n / 4), figure(most * n / 4)) for n in range(5)]
    )
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(0)
    renderer.setClassificationMax(most)
    layer.setRenderer(renderer)


def style_sample(traps: Any, habitat: Any) -> None:
    """Quiet colours, for the result to stand out against."""
    traps.renderer().setSymbol(QgsMarkerSymbol.createSimple({"color": INK, "size": "1", "outline_style": "no"}))
    categories = [
        QgsRendererCategory(name, QgsFillSymbol.createSimple({"color": colour, "outline_color": "white"}), name)
        for name, colour in zip(_values(habitat, "habitat"), ("#dfe8dc", "#dde7ee", "#f3eedd"))
    ]
    habitat.setRenderer(QgsCategorizedSymbolRenderer("habitat", categories))
