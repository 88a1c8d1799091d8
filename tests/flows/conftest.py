import os
import re

import pytest


@pytest.fixture
def page(serve, browser):
    """A tab on the shared server's UI, which can reach nothing beyond loopback."""
    from playwright.sync_api import expect

    expect.set_options(timeout=180_000)
    context = browser.new_context(viewport={"width": 1280, "height": 850}, base_url=serve.url)
    context.route(re.compile(r"^https?://(?!127\.0\.0\.1[:/])"), lambda route: route.abort())
    context.set_default_timeout(180_000)
    yield context.new_page()
    context.close()


@pytest.fixture
def screenshot():
    """`screenshot(page, name)` saves a picture in the folder $SCREENSHOTS, if that is set."""

    def save(page, name):
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}.png")

    return save
