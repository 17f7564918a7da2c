"""A real browser that reaches only files and loopback. Import both fixtures, `chromium` and `tab`."""

import os
import shutil
from dataclasses import dataclass, field
from importlib.util import find_spec
from urllib.parse import urlsplit

import pytest

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    # For the browser's own requests, which no route sees.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost, EXCLUDE ::1",
    "--no-proxy-server",
]


def is_local(url):
    parts = urlsplit(url)
    return parts.scheme == "file" or parts.hostname in ("127.0.0.1", "localhost", "::1")


@dataclass
class Tab:
    """`page` is Playwright's. `errors` holds exceptions, errors on the console, and dialogs."""

    page: object
    errors: list = field(default_factory=list)
    requests: list = field(default_factory=list)
    refused: list = field(default_factory=list)

    def open(self, where, width=1400, height=900):
        """`where` is a path or a URL."""
        self.page.set_viewport_size({"width": width, "height": height})
        self.page.goto(where if isinstance(where, str) else where.as_uri())
        return self.page

    def overflows(self):
        """Whether the page scrolls sideways."""
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")

    def route(self, route):
        self.requests.append(url := route.request.url)
        if is_local(url):
            route.continue_()
        else:
            self.refused.append(url)
            route.abort()


@pytest.fixture(scope="module")
def chromium():
    """Without one a test skips, or fails in CI."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program or not find_spec("playwright"):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("no browser; put chromium on PATH, and install the playwright package")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # Playwright adds --no-sandbox unless it is asked for the sandbox, which root cannot have.
        browser = playwright.chromium.launch(
            executable_path=program, args=FLAGS, chromium_sandbox=os.geteuid() != 0
        )
        yield browser
        browser.close()


@pytest.fixture
def tab(chromium):
    """A fresh tab. The test fails if a page asked for anything beyond this machine."""
    context = chromium.new_context(service_workers="block")
    context.set_default_timeout(30_000)
    tab = Tab(context.new_page())
    context.route("**/*", tab.route)
    tab.page.on("pageerror", lambda error: tab.errors.append(str(error)))
    tab.page.on("console", lambda message: message.type == "error" and tab.errors.append(message.text))
    tab.page.on("dialog", lambda dialog: (tab.errors.append(f"dialog: {dialog.message}"), dialog.dismiss()))
    yield tab
    context.close()
    assert tab.refused == []
