"""What an analysis learned, kept in model.json for other maps and regions."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyproj.exceptions import CRSError

from spatialcr.errors import Finding, refusal
from spatialcr.inference.landscape import Mappable
from spatialcr.notices import as_reported, notices
from spatialcr.operations.calls import call
from spatialcr.operations.model_format import MODEL_FORMAT, Decoder, Encoder
from spatialcr.operations.records import file_in, read_json
from spatialcr.version import __version__
from spatialcr.write.leads import Lead

if TYPE_CHECKING:
    from spatialcr.operations.models import EstimateOptions
    from spatialcr.operations.predict import Prediction

MODEL_FILE = "model.json"
KEPT_OPTIONS = ("habitat_field", "exclude_habitat", "region_field", "crs", "column", "units", "confidence")
_GROUND = ("habitat", "boundary", "region", "covariate", "mask")


def _checksum(document: dict[str, Any]) -> str:
    """Of the values, so that it survives a change of layout, of line endings, of 1.0 to 1 or of -0.0 to 0."""
    values = json.loads(
        json.dumps({**document, "sha256": None}), parse_int=float, parse_float=lambda text: float(text) + 0.0
    )
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True, kw_only=True, repr=False)
class SavedModel:
    """The fitted density of each group. ``predict`` takes it to any map, with no captures and no refit."""

    fitted: Mappable
    options: dict[str, Any]
    ground: dict[str, Any]
    """The inputs that described the ground. In a loaded model each is None, since only its result's folder has them."""
    warnings: list[str] | None
    """Those of its estimate, not yet worded for any front. None if it was saved without them."""
    leads: list[Lead]
    """What its estimate led with, so that a prediction can be read beside that."""
    folder: Path | None = None

    @classmethod
    def of(cls, fitted: Mappable, options: EstimateOptions, findings: list[Finding], leads: list[Lead]) -> SavedModel:
        """From an analysis, with the findings about its data and its fit."""
        kept = {name: getattr(options, name) for name in KEPT_OPTIONS}
        ground = {name: getattr(options, name) for name in _GROUND if options.is_given(name)}
        groups = {None, *(one.group for one in fitted.models)}
        serious = [one for one in findings if one.level != "info" and not one.aside and one.group in groups]
        warnings = [as_reported(notice.finding) for notice in notices(serious)]
        return cls(fitted=fitted, options=kept, ground=ground, warnings=warnings, leads=leads)

    @property
    def formulas(self) -> dict[str | None, str]:
        """Each group's formula for density. A study with no groups has the one key None."""
        return {one.group: one.model.formula for one in self.fitted.models}

    def __repr__(self) -> str:
        return f"SavedModel({self.formulas})"

    def predict(self, **options: Any) -> Prediction:
        """As ``spatialcr.predict``, for this model."""
        return call("predict", {"result": self, "out": None, **options})

    def to_dict(self) -> dict[str, Any]:
        """The contents of model.json."""
        document = {
            "model_format": MODEL_FORMAT,
            "version": __version__,
            "formulas": [{"group": group, "formula": formula} for group, formula in self.formulas.items()],
            "options": self.options,
            "ground": [*self.ground],
            "warnings": self.warnings,
            "leads": [*map(asdict, self.leads)],
            "study": Encoder()(self.fitted),
        }
        return {**document, "sha256": _checksum(document)}

    def write(self, folder: Path) -> None:
        """Write model.json."""
        (folder / MODEL_FILE).write_text(json.dumps(self.to_dict(), separators=(",", ":")), encoding="ascii")


def read_model(given: Any) -> SavedModel:
    """From a result's folder or its model.json. Raises InputError."""
    remedy = 'Only "estimate" saves one, from a spatial fit. For a result of an earlier version, "rerun" makes it.'
    path = file_in(given, MODEL_FILE, remedy)
    document = read_json(path)
    version = document.get("model_format")
    if type(version) is not int:
        raise refusal(
            "not-a-model", f"it is not a saved model. Give a result's folder, or its {MODEL_FILE}.", path.name
        )
    if version > MODEL_FORMAT:
        message = (
            f"it has format {version}, and this version of spatialcr reads up to {MODEL_FORMAT}. Upgrade spatialcr."
        )
        raise refusal("later-version", message, path.name)
    try:
        if document["sha256"] != _checksum(document):
            raise ValueError
        fitted, options = Decoder()(document["study"]), {name: document["options"][name] for name in KEPT_OPTIONS}
        if not isinstance(fitted, Mappable):
            raise TypeError
        folder = Path(given) if Path(given).is_dir() else None
        ground, warnings = dict.fromkeys(document["ground"]), document.get("warnings")
        warnings = warnings and [*map(str, warnings)]
        leads = [Lead(**{key: one and str(one) for key, one in dict(row).items()}) for row in document.get("leads", [])]
        return SavedModel(fitted=fitted, options=options, ground=ground, warnings=warnings, leads=leads, folder=folder)
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError, CRSError):
        message = 'it has been edited or damaged since it was saved. Restore it, or make it again with "rerun".'
        raise refusal("edited-model", message, path.name) from None
