import shutil
from contextlib import closing

import pytest

from tests.page.browser import Browser
from tests.page.site import Site
from tests.processes import daemons

__all__ = ["daemons"]


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    with closing(Browser(program, tmp_path_factory.mktemp("profile"))) as started:
        yield started


@pytest.fixture
def browser(chromium):
    yield chromium
    chromium.open("about:blank")
    errors, chromium.errors = chromium.errors, []
    assert not errors


@pytest.fixture
def site():
    with closing(Site()) as started:
        yield started
