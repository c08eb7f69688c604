"""The built plugin in real QGIS. The checks themselves are in tests/plugin/in_qgis."""

import ast
import json
import re
import socket
import subprocess
import sys

import pytest
from builders import LIVE, LIVE_ARGS, ROOT, cli_json
from qgis_runner import CHECKS, COMMAND, environment, program, run_in_qgis
from releases import RELEASES, writable_copy
from serving import Service

import spatialcr

TOKEN = "a-long-enough-test-token"
NAMES = [
    f"{module}.{name}"
    for module in ("algorithms", "panel", "released")
    for name in re.findall(r"^def (check_\w+)", (CHECKS / f"{module}.py").read_text(encoding="utf-8"), re.M)
]


@pytest.fixture(scope="module")
def sample_density():
    return next(row for row in cli_json("estimate", *LIVE_ARGS)["estimates"] if row["recommended"])["density_per_ha"]


@pytest.fixture(scope="module")
def desktop(tmp_path_factory, reference, sample_density, request):
    if not (program("qgis") and program("xvfb-run")):
        pytest.skip("QGIS or Xvfb is not installed, so the plugin was not tested")
    folder, possum = tmp_path_factory.mktemp("qgis"), reference / "possum"
    flags = ["--crs", "EPSG:27200", "--habitat", possum / "forest.shp", "--habitat-field", "forest"]
    (folder / "possums.json").write_text(
        json.dumps(cli_json("estimate", possum / "traps.csv", possum / "captures.csv", *flags))
    )
    chosen = [name for name in NAMES if any(item.name.endswith(f"[{name}]") for item in request.session.items)]
    with Service(folder, workers=1, token=TOKEN) as service, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        given = {"service": service.url, "token": TOKEN, "closed_port": f"http://127.0.0.1:{closed.getsockname()[1]}"}
        given.update(reference=reference, possums=folder / "possums.json", sample_density=sample_density)
        given["releases"] = [writable_copy(release, folder / release.name) for release in RELEASES]
        given["usual_cv"] = spatialcr.plan(spatialcr.layout().traps).expected[0].cv
        return folder, *run_in_qgis(folder, chosen, **given)


@pytest.mark.parametrize("name", NAMES)
def test_in_the_desktop(desktop, name):
    _, outcomes, printed = desktop
    assert name in outcomes, f"QGIS stopped first:\n{printed[-3000:]}"
    assert "error" not in outcomes[name], outcomes[name]["error"]


def test_through_qgis_process(desktop, sample_density):
    folder = desktop[0]
    variables = {**environment(folder), "SPATIALCR_COMMAND": COMMAND, "QT_QPA_PLATFORM": "offscreen"}

    def qgis_process(*arguments):
        return subprocess.run(
            [program("qgis_process"), *arguments], env=variables, capture_output=True, text=True, timeout=300
        )

    qgis_process("plugins", "enable", "spatialcr_qgis")
    files = [f"TRAPS={LIVE / 'traps.gpkg'}", f"CAPTURES={LIVE / 'captures.csv'}", f"HABITAT={LIVE / 'habitat.gpkg'}"]
    run = qgis_process(
        "run", "spatialcr:estimate", "--json", "--", *files, "METHOD=secr-auto", f"OUTPUT={folder / 'headless'}"
    )
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["results"]["DENSITY_PER_HA"] == pytest.approx(sample_density, rel=1e-7)


def test_the_plugin_is_python_3_8_and_imports_only_qgis_and_the_standard_library():
    imported = set()
    for path in (ROOT / "qgis_plugin/spatialcr_qgis").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"), feature_version=(3, 8))):
            if isinstance(node, ast.Import) or (isinstance(node, ast.ImportFrom) and not node.level):
                imported |= {(getattr(node, "module", None) or alias.name).partition(".")[0] for alias in node.names}
    assert imported - sys.stdlib_module_names == {"qgis"}
