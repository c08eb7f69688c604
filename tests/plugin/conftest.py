import pytest
from qgis_runner import Qgis


def marks_for(source):
    """Each QGIS's tests go to one worker, so that the two run side by side."""
    return [pytest.mark.slow, pytest.mark.xdist_group(source)]


@pytest.fixture(scope="module", params=[pytest.param(one, marks=marks_for(one)) for one in ("system", "conda")])
def qgis(request, tmp_path_factory):
    """Debian's QGIS is 3.22, and conda-forge's 3.44."""
    found = Qgis(request.param, tmp_path_factory.mktemp("qgis"))
    if not found.is_installed:
        pytest.skip(f"Xvfb or the {request.param} QGIS is not installed, so the plugin was not tested in it")
    return found
