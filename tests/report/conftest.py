import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=program, args=["--disable-gpu"]) as opened:
        yield opened


def watched(browser, **options):
    """A page that fails its test if a script fails or reaches for the network."""
    with browser.new_context(offline=True, **options) as context:
        opened, trouble = context.new_page(), []
        opened.set_default_timeout(15_000)
        opened.on("pageerror", trouble.append)
        opened.on("dialog", trouble.append)
        opened.on("request", lambda each: each.url.startswith(("file:", "data:", "blob:")) or trouble.append(each.url))
        yield opened
    assert not trouble


@pytest.fixture
def page(browser):
    yield from watched(browser)


@pytest.fixture
def phone(browser):
    yield from watched(browser, viewport={"width": 390, "height": 720}, has_touch=True, is_mobile=True)
