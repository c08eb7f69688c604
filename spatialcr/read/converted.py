"""What an import makes of another source's files."""

from __future__ import annotations

from dataclasses import dataclass

import geopandas as gpd
import pandas as pd


@dataclass(frozen=True)
class Converted:
    """The three tables that ``estimate`` reads."""

    traps: gpd.GeoDataFrame
    captures: pd.DataFrame
    effort: pd.DataFrame
