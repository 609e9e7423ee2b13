"""Headless Chromium inside a network namespace, where it can reach only what the test serves there."""

import shlex
import tempfile
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests import needs

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def open_page(host, width=1500, height=900):
    """A Playwright page. `host` comes from `namespaces.loopback_only()`."""
    chromium = needs.program("chromium", "chromium-browser", "google-chrome")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        launcher = Path(folder, "chromium")
        launcher.write_text(f'#!/bin/sh\nexec {shlex.join([*host.enter, chromium])} "$@"\n')
        launcher.chmod(0o755)
        browser = playwright.chromium.launch(executable_path=launcher, args=QUIET)
        try:
            page = browser.new_page(viewport={"width": width, "height": height})
            page.set_default_timeout(90_000)
            yield page
        finally:
            browser.close()
