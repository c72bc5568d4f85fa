import pytest

from overlayd.config.errors import InputError
from overlayd.config.loader import load_any


@pytest.fixture
def load(tmp_path):
    """Load text or bytes as a file."""

    def load(content, name="in.yaml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_any(path)

    return load


@pytest.fixture
def refusal(load, tmp_path):
    """The message with which a file is refused, without the file's folder."""

    def refusal(content, name="in.yaml"):
        with pytest.raises(InputError) as caught:
            load(content, name)
        return str(caught.value).replace(f"{tmp_path}/", "")

    return refusal
