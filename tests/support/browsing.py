import shutil
from contextlib import contextmanager

from lab import TIMEOUT_S
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def browser():
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as launched:
        yield launched


def new_page(chromium):
    page = chromium.new_page()
    page.set_default_timeout(1000 * TIMEOUT_S)
    return page
