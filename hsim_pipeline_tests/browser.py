"""Chromium, with a watch on all that a page should never do."""

from contextlib import contextmanager

from playwright.sync_api import expect

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
QUIET += ["--disable-sync"]


@contextmanager
def watched_page(chromium, home="file:", **options):
    """It fails on an error, a dialog, or a request to anywhere but `home`."""
    page, problems = chromium.new_page(locale="en-US", **options), []
    page.on("console", lambda one: one.type == "error" and "422" not in one.text and problems.append(one.text))
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("dialog", lambda dialog: problems.append("a script ran") or dialog.dismiss())
    page.on("request", lambda one: one.url.startswith((home, "data:", "blob:")) or problems.append(one.url))
    expect.set_options(timeout=15_000)
    try:
        yield page
    finally:
        page.close()
    assert not problems, problems
