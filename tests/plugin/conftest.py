import pytest
from qgis_runner import Qgis, marks_for


@pytest.fixture(scope="module", params=[pytest.param(one, marks=marks_for(one)) for one in ("system", "conda")])
def qgis(request, tmp_path_factory):
    """Debian's QGIS is 3.22, and conda-forge's 3.44."""
    found = Qgis(request.param, tmp_path_factory.mktemp("qgis"))
    if not found.is_installed:
        pytest.skip(f"Xvfb or the {request.param} QGIS is not installed, so the plugin was not tested in it")
    return found
