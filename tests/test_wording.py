"""A message names an option by its key, and each front words it."""

import ast
import json
import re

import pytest
from builders import ROOT, cli_json, small_study

import spatialcr
from spatialcr.operations.catalogue import OPERATIONS

CORE = [path for path in (ROOT / "spatialcr").rglob("*.py") if "cli" not in path.parts[-2:]]


def test_the_core_spells_no_flag_and_names_only_real_options():
    keys = set()
    for path in CORE:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                assert not re.search("--[a-z]", node.value), f"{path}:{node.lineno}"
            is_named = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "named"
            if is_named and isinstance(node.args[0], ast.Constant):
                keys.add(node.args[0].value)
    assert len(keys) > 20
    assert keys <= {name for operation in OPERATIONS.values() for name in operation.options.model_fields}


@pytest.mark.parametrize(
    ("style", "in_a_finding", "in_a_reason"),
    [
        ("flag", "Add --by species to", "with --border."),
        ("keyword", 'Add `by="species"` to', "with `border`."),
        ("input", 'Add "by": "species" to', 'with "border".'),
        ("label", "Add “Separately by” = species to", "with “Border width W_b for strip (metres, or a rule)”."),
    ],
)
def test_findings_reasons_and_files_are_worded(style, in_a_finding, in_a_reason, tmp_path):
    traps, captures = small_study()
    captures = captures.drop_duplicates("animal").assign(species=lambda sheet: sheet.occasion % 2, kind="`crs` --crs")
    result = OPERATIONS["estimate"].run({"traps": traps, "captures": captures, "abundance": "count"}, style=style)
    (pooled,) = [finding for finding in result.findings if finding.code == "species-pooled"]
    assert in_a_finding in pooled.message and pooled.options == ("by",)
    assert any(in_a_reason in row.reason for row in result.skipped)
    result.write(tmp_path)
    record = json.dumps(json.loads((tmp_path / "result.json").read_text()), ensure_ascii=False)
    for text in (record, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "\ufdd0" not in text and ("--b" in re.sub(r"(?s)<style.*</style>", "", text)) == (style == "flag")


def test_refusals_are_worded_and_users_text_is_not(tmp_path):
    traps, captures = small_study()
    with pytest.raises(spatialcr.InputError, match='no column "--crs" for `by`'):
        spatialcr.estimate(traps, captures, by="--crs")
    with pytest.raises(spatialcr.InputError, match="Give `centre` and `crs`"):
        spatialcr.layout().write(tmp_path / "site.gpx")
    (finding,) = cli_json("layout", "--line-nights", 0, status=2)["findings"]
    assert finding["message"].startswith("--line-nights: ") and finding["options"] == ["line_nights"]
