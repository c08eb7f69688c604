import os
import shutil

import pytest


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := os.environ.get("SPATIALCR_CHROMIUM") or shutil.which("chromium")):
        pytest.skip("Chromium is not installed, so the service's page was not tested")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield launched
        launched.close()
