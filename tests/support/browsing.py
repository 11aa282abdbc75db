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


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()
    page.get_by_role("button", name="Sign out").wait_for()


def drag(page, chart, start, end):
    """Drag over a chart, between two fractions of its width."""
    area = page.locator(f"{chart} .u-over")
    area.hover()
    box = area.bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + start * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], middle, steps=2)
    page.mouse.up()


def label_selection(page, label):
    page.get_by_label("Label", exact=True).fill(label)
    page.get_by_role("button", name="Label", exact=True).click()
    page.locator("#labelling").wait_for(state="hidden")
