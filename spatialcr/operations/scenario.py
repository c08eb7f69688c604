"""The ground that a prediction is for, and the ground that its model was fitted on."""

from __future__ import annotations

from typing import Any

from spatialcr import thresholds
from spatialcr.errors import Finding, InputError, listing, refusal
from spatialcr.geometry.axes import COORDINATES
from spatialcr.geometry.frame import parse_crs
from spatialcr.geometry.reserve import NO_CLASS, Reserve
from spatialcr.inference.landscape import ground_covariates
from spatialcr.operations.later import PredictOptions
from spatialcr.operations.records import Record
from spatialcr.operations.saved_model import SavedModel
from spatialcr.read.assembly.idle_options import not_used
from spatialcr.read.assembly.reserve import read_reserve_alone
from spatialcr.read.formats import sources
from spatialcr.read.inputs import LandscapeInputs
from spatialcr.read.meaning import spellings
from spatialcr.read.meaning.columns import parse_choices
from spatialcr.read.meaning.habitat import open_habitat
from spatialcr.study.names import term_name
from spatialcr.wording import figure, named

_OF_THE_MAP = ("habitat", "covariate", "boundary")


def _is_a_raster(given: Any) -> bool:
    return sources.is_path(given) and sources.split_path(given)[0].suffix.lower() in sources.RASTER_SUFFIXES


def _by_name(rasters: list[Any]) -> dict[str, Any]:
    if not all(map(sources.is_path, rasters)):
        raise refusal("bad-option", "give the path of a raster.", "covariate")
    return {term_name(sources.split_path(one)[0].stem): one for one in rasters}


class Scenario:
    """``as_fitted`` has the fitted inputs that are at hand and unchanged. ``lost`` has why each other is not."""

    def __init__(self, model: SavedModel, options: PredictOptions) -> None:
        self.model, self.options, self.findings = model, options, list[Finding]()
        self.as_fitted: dict[str, Any] = {}
        self.lost: dict[str, str] = {}
        self._classes = {name for one in model.fitted.models for name in one.model.classes}
        self._record = self._record_of_the_estimate()
        for name in (*_OF_THE_MAP, "region"):
            if name in model.ground:
                self._find(name)
            elif name != "region" and options.is_given(f"fitted_{name}"):
                self.findings.append(not_used(f"fitted_{name}", "the model was fitted with none"))

    def _record_of_the_estimate(self) -> Record | None:
        try:
            record = self.model.folder and Record.read(self.model.folder)
        except InputError:
            return None
        return record if record and record.operation == "estimate" else None

    def _find(self, name: str) -> None:
        record, repeats = self._record, name == "covariate"
        keys = record.keys_of(name) if record else []
        if record and name == "habitat" and not record.keys_of("captures"):
            keys = keys or record.keys_of("traps")  # One file held the whole study.
        if name != "region" and self.options.is_given(f"fitted_{name}"):
            self.as_fitted[name] = getattr(self.options, f"fitted_{name}")
        elif self.model.ground[name] is not None:
            self.as_fitted[name] = self.model.ground[name]
        elif record is None or not keys:
            self.lost[name] = f"the {name} that was fitted is not at hand"
        else:
            found = {key: record.find(key) for key in keys}
            for key, path in found.items():
                if path is None or record.has_changed(key, path):
                    fault = "cannot be found" if path is None else "has changed since the fit"
                    self.lost[name] = f"{record.inputs[key].name} {fault}"
            if name not in self.lost:
                self.as_fitted[name] = [*found.values()] if repeats else next(iter(found.values()))

    @property
    def is_another_map(self) -> bool:
        """Whether anything but the regions differs from what was fitted."""
        return any(map(self.options.is_given, (*_OF_THE_MAP, "exclude_habitat", "habitat_field")))

    def _regions(self) -> dict[str, Any]:
        options = self.options
        if options.region is not None:
            return {"region": options.region, "region_field": options.region_field}
        if "region" in self.lost:
            message = f"there are no totals by region, since {self.lost['region']}. Give {named('region')}."
            self.findings.append(Finding("warning", "input-missing", message))
        elif options.region_field and "region" not in self.as_fitted:
            self.findings.append(not_used("region_field", f"there is no {named('region')}"))
        field = options.region_field or self.model.options["region_field"]
        return {"region": self.as_fitted["region"], "region_field": field} if "region" in self.as_fitted else {}

    def _inputs(self, **values: Any) -> LandscapeInputs:
        kept = self.model.options
        column = [f"habitat={header}" for header in parse_choices(kept["column"]).get("habitat", [])]
        return LandscapeInputs.checked(
            {"traps": "", "crs": self.options.crs or kept["crs"], "column": column, **self._regions(), **values}
        )

    def _still_excluded(self, inputs: LandscapeInputs) -> list[str]:
        """The fitted map's empty classes that the new one has too."""
        wanted, crs = self.model.options["exclude_habitat"], parse_crs(inputs.crs) if inputs.crs else None
        choices = parse_choices(inputs.column).get("habitat", [])
        habitat = open_habitat(inputs, crs, choices) if wanted and inputs.habitat is not None else None
        return [*filter(None, spellings.matching(wanted, habitat.source.class_names()).values())] if habitat else []

    def _check(self, reserve: Reserve) -> None:
        """The map must have whatever the model depends on."""
        models = self.model.fitted.models
        needed = [name for name in ground_covariates(models) if name not in COORDINATES]
        if lacking := [name for name in needed if name not in reserve.covariates]:
            why = f" ({self.lost['covariate']})" if "covariate" in self.lost else ""
            message = (
                f"Density depends on {listing(lacking, quoted=True)}, which this map lacks{why}. Give "
                f"{named('covariate')} a raster whose file has that name, or give the habitat layer a field of it."
            )
            raise refusal("missing-covariate", message)
        if idle := [name for name in _by_name(self.options.covariate) if name not in needed]:
            message = (
                f"{named('covariate')}: density does not depend on {listing(idle, quoted=True)}. A raster's file must "
                f"have its covariate's name, and the model has {listing(needed, quoted=True) or 'none'}."
            )
            raise refusal("unknown-term", message)
        known, classes = self._classes, {*reserve.whole.classes}
        if classes != {NO_CLASS} and not known & classes:
            theirs = (
                f"The model knows {listing(sorted(known), quoted=True)}. Use those names, or give "
                f"{named('habitat_field')}."
            )
            remedy = (
                'The model was fitted with no habitat. Give the map to "estimate".' if known == {NO_CLASS} else theirs
            )
            raise refusal("unknown-class", f"No grid sampled any of {listing(sorted(classes), quoted=True)}. {remedy}")

    def new_map(self) -> Reserve:
        """The user's inputs, and for the rest those that were fitted."""
        options, fitted = self.options, self.as_fitted
        for name in ("habitat", "boundary"):
            if name in self.lost and getattr(options, name) is None:
                raise refusal("input-missing", f"There is no map, since {self.lost[name]}. Give {named(name)}.")
        if "mask" in self.model.ground and options.habitat is None and "habitat" not in fitted:
            message = f"The model was fitted on a mask, which is not saved. Give the ground as {named('habitat')}."
            raise refusal("input-missing", message)
        values: dict[str, Any] = {
            name: fitted.get(name) if getattr(options, name) is None else getattr(options, name)
            for name in ("habitat", "boundary")
        }
        if all(one is None for one in (*values.values(), self._regions().get("region"))):
            raise refusal(
                "bad-option", f"Say what ground to predict for, with {named('habitat')} or {named('region')}."
            )
        values["covariate"] = [*{**_by_name(fitted.get("covariate", [])), **_by_name(options.covariate)}.values()]
        is_raster = _is_a_raster(values["habitat"])
        values["habitat_field"] = options.habitat_field or (None if is_raster else self.model.options["habitat_field"])
        excluded = [*self._still_excluded(self._inputs(**values)), *options.exclude_habitat]
        reserve, findings = read_reserve_alone(
            self._inputs(**values, exclude_habitat=excluded), self.model.fitted.frame, self._classes
        )
        self.findings += findings
        self._check(reserve)
        return reserve

    def _with_extents_checked(self, fitted: Reserve, new: Reserve) -> Reserve:
        """A layer of only the ground that changes would pass for the loss of all the rest."""
        before_ha, now_ha = (float(one.areas_ha[-1].sum()) for one in (fitted, new))
        if (
            abs(now_ha - before_ha) > thresholds.LARGEST_SHARE_NEWLY_UNKNOWN * before_ha
            and self.options.boundary is None
        ):
            message = (
                f"this map covers {figure(now_ha)} ha and the fitted one {figure(before_ha)} ha. Ground that is not on "
                "a map counts as empty, so the differences include that. A scenario needs the whole map, not only "
                "what changes."
            )
            self.findings.append(Finding("warning", "maps-differ-in-extent", message))
        return fitted

    def fitted_map(self, new: Reserve) -> Reserve | None:
        """With the same regions. None, with a finding, if there is none to compare with."""
        missing = [name for name in _OF_THE_MAP if name in self.lost]
        if missing:
            reason = f"{self.lost[missing[0]]}. Give the original as {named(f'fitted_{missing[0]}')}."
        elif not {"habitat", "boundary"} & {*self.as_fitted} and (
            self.options.habitat is not None or not self._regions()
        ):
            reason = "the model was fitted with no map."
        else:
            kept = {name: self.model.options[name] for name in ("habitat_field", "exclude_habitat")}
            inputs = self._inputs(**{name: self.as_fitted.get(name) for name in _OF_THE_MAP}, **kept)
            try:
                fitted = read_reserve_alone(inputs, self.model.fitted.frame, self._classes)[0]
                return self._with_extents_checked(fitted, new)
            except InputError as error:
                reason = f"that cannot be used here: {error.findings[0].message}"
        message = f"there is no difference from the fitted map, since {reason}"
        self.findings.append(Finding("warning", "no-difference", message))
        return None
