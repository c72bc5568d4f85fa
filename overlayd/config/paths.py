"""The paths of files that a config names."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator

from overlayd.config.errors import quote


def _path(value: object) -> Path:
    if not isinstance(value, str | Path) or not str(value).isprintable() or not str(value):
        raise ValueError(f"expected a path, not {quote(value)}")
    try:
        return Path(value).expanduser()
    except RuntimeError:
        raise ValueError(f"{quote(value)} starts with the home folder of an unknown user") from None


FilePath = Annotated[Path, BeforeValidator(_path)]
