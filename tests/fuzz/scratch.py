"""Files for the targets that read them."""

from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


@contextmanager
def folder():
    with TemporaryDirectory() as name:
        yield Path(name)


@contextmanager
def file_with(content, name="input"):
    with folder() as top:
        (top / name).write_bytes(content)
        yield top / name
