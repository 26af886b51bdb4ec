import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=30_000)


# Playwright runs an event loop in this thread, which must be gone before other tests run theirs.
@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu", "--disable-quic"]
        )
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """Fails the test on a dialog, an exception or a breach of policy. `requests` lists them all."""
    page = browser.new_page(viewport={"width": 1400, "height": 850})
    page.requests, trouble = [], []
    page.on("request", lambda request: page.requests.append(request.url))
    page.on("pageerror", lambda error: trouble.append(error.stack))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda said: "Policy" in said.text and trouble.append(said.text))
    yield page
    page.close()
    assert trouble == []
