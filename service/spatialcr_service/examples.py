"""A small, made-up request for each process. The tests run them all."""

import base64
from pathlib import Path
from typing import Any

from spatialcr_service.screening import R_MEDIA_TYPE

_TRAPS = {
    "value": {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "properties": {"trap": f"{letter}{row + 1}"},
                "geometry": {
                    "type": "Point",
                    "coordinates": [round(21.6 + 0.00023 * column, 5), round(53.8 - 0.00014 * row, 5)],
                },
            }
            for column, letter in enumerate("ABC")
            for row in range(3)
        ],
    }
}
_HISTORIES = ("A1 A2 A1", "B2 - B1", "- C3 C3", "C1 B1 -", "- - A3", "B3 B2 B3", "- C2 -", "A2 - A2")
_CAPTURES = {
    "value": [
        {"animal": f"M{number}", "occasion": night, "trap": trap}
        for number, history in enumerate(_HISTORIES, start=1)
        for night, trap in enumerate(history.split(), start=1)
        if trap != "-"
    ]
}
_LATER = ("A1 - A2", "B1 B2 -", "- - -", "- C1 C2", "A3 - A3", "- - -", "C3 C2 -", "- - -", "B2 B3 -", "- A1 -")
_TWO_TRIPS = {
    "value": [
        {"animal": f"M{number}", "date": f"2024-{month}-0{night}", "trap": trap}
        for month, histories in (("05", _HISTORIES), ("06", _LATER))
        for number, history in enumerate(histories, start=1)
        for night, trap in enumerate(history.split(), start=1)
        if trap != "-"
    ]
}

_NEON = [
    {"plotID": "DEMO_001", "trapCoordinate": trap, "collectDate": "2024-06-01", "trapStatus": status, "tagID": tag}
    | {"decimalLatitude": 42.5, "decimalLongitude": -72.2}
    for trap, status, tag in (("A1", "5 - capture", "R1"), ("A2", "6 - trap set and empty", ""))
]
_DEPLOYMENTS = [
    {"deploymentID": "D1", "latitude": 42.5, "longitude": -72.2}
    | {"deploymentStart": "2024-06-01T09:00:00-04:00", "deploymentEnd": "2024-06-09T15:00:00-04:00"}
]
_OBSERVATIONS = [
    {"deploymentID": "D1", "observationType": "animal", "eventStart": "2024-06-03T02:10:00Z", "individualID": "F1"}
]
_TWO_TRAPS_IN_R = (
    "A 2 262400 131840 787 2 14 2 0 10 14 2 0 0 1026 1 262153 5 names 16 2 262153 1 x 262153 1 y "
    "1026 1 262153 5 class 16 2 262153 5 traps 262153 10 data.frame 254 "
).replace(" ", "\n")
"""As saveRDS(ascii = TRUE) writes a traps object."""

_MODEL = {"value": (Path(__file__).parent / "example_model.json").read_text("ascii"), "mediaType": "application/json"}
"""What the example of estimate saves, in format 1. It stays as it is, to show that this format is still read."""
_OUTLINE = [[21.599, 53.799], [21.602, 53.799], [21.602, 53.801], [21.599, 53.801], [21.599, 53.799]]
_REGION = {"value": {"type": "Polygon", "coordinates": [_OUTLINE]}}
_RECORD = {
    "value": {
        "operation": "abundance",
        "options": {"counts": [28, 20, 18, 25, 10], "estimator": ["janion"]},
        "inputs": {},
    }
}

EXAMPLES: dict[str, dict[str, Any]] = {
    "estimate": {"traps": _TRAPS, "captures": _CAPTURES, "method": ["strip", "secr"]},
    "survival": {"traps": _TRAPS, "captures": _TWO_TRIPS, "time_unit": "month"},
    "abundance": {"counts": [28, 20, 18, 25, 10], "estimator": ["janion"]},
    "predict": {"result": _MODEL, "region": _REGION},
    "rerun": {"result": _RECORD},
    "check": {"traps": _TRAPS, "captures": _CAPTURES},
    "import-captures": {"traps": _TRAPS, "captures": _TWO_TRIPS},
    "import-neon": {"files": [{"value": _NEON}]},
    "import-camtrap-dp": {"files": [{"value": _DEPLOYMENTS}, {"value": _OBSERVATIONS}]},
    "import-secr": {
        "files": [{"value": base64.b64encode(_TWO_TRAPS_IN_R.encode()).decode(), "mediaType": R_MEDIA_TYPE}]
    },
    "export-secr": {"traps": _TRAPS, "captures": _CAPTURES},
    "plan": {"traps": _TRAPS, "density": ["60"], "sigma": 10},
    "simulate": {"traps": _TRAPS, "density": ["60"], "sigma": 10, "seed": 7},
    "compare": {"traps": _TRAPS, "density": ["60"], "vary": ["sigma=8,12"], "method": ["strip"], "replicates": 3},
    "layout": {"design": "grid", "rows": 4, "columns": 5, "spacing": 15, "centre": [21.6, 53.8], "crs": "EPSG:4326"},
}
