import pytest

from tests.cli.conftest import overlayd
from tests.deploy.images import build_images
from tests.deploy.sandbox import open_sandbox

__all__ = ["overlayd"]


@pytest.fixture(scope="session")
def sandbox(tmp_path_factory):
    """Podman, with the images built."""
    folder = tmp_path_factory.mktemp("sandbox")
    with open_sandbox(folder) as opened:
        build_images(opened, folder)
        yield opened
