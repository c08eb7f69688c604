"""What each method found in each session."""

from __future__ import annotations

from dataclasses import dataclass, field

from spatialcr.errors import Finding
from spatialcr.results.figures import Plot, Shape
from spatialcr.results.rows import Estimate, Skipped
from spatialcr.study.prediction import Prediction, Reach


@dataclass(kw_only=True)
class MethodResult:
    """Everything that one method found in one session. Each estimate is of one prediction, the whole area's first.

    ``subgroup_estimates`` are for kinds of animal within the session's group, and have a group of their own.
    What is ``shared`` is about all the sessions of the fit. For the other flags, see ``Account`` and ``Fit``.
    """

    method: str
    predictions: list[Prediction]
    estimates: list[Estimate]
    description: str
    summary: str
    shapes: list[Shape]
    findings: list[Finding]
    skipped: list[Skipped]
    plots: list[Plot]
    rests_on_abundance: bool
    holds_here: bool = True
    reach: Reach | None = None
    own_checks: tuple[str, ...] = ()
    shared_description: str = ""
    shared_findings: list[Finding] = field(default_factory=list)
    effects: list[Plot] = field(default_factory=list)
    subgroup_estimates: list[Estimate] = field(default_factory=list)

    @property
    def whole(self) -> Prediction:
        """The prediction for the sampled area."""
        return self.predictions[0]

    def layer(self, name: str) -> list[Shape]:
        """The shapes of one layer."""
        return [shape for shape in self.shapes if shape.layer == name]


@dataclass
class SessionResult:
    """Every method's result for one session. ``shared_findings`` are about its group's other sessions too."""

    methods: list[MethodResult] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    abundance_findings: list[Finding] = field(default_factory=list)
    shared_findings: list[Finding] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)

    @property
    def recommended(self) -> MethodResult | None:
        """The result to publish, if there is one."""
        return next((result for result in self.methods if result.estimates[0].recommended), None)

    @property
    def headline(self) -> MethodResult | None:
        """The recommended result, else that of the most trusted method, which the map shows in its place."""
        return self.recommended or next((one for one in self.methods if "stands_in" in one.estimates[0].details), None)
