"""The tutorial works as pasted."""

import os
import re
import sysconfig

import pytest

from tests.cli.test_starting import paste
from tests.processes import PATIENCE, daemons
from tests.test_examples import ROOT

__all__ = ["daemons", "paste"]


@pytest.mark.long
def test_the_tutorial(paste, tmp_path, daemons):
    text = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL))
    ports = {str(port): str(daemons.port()) for port in range(7400, 7406)}
    text = re.sub(r"740\d", lambda found: ports[found[0]], text)
    # The tutorial names its own addresses, and its `kill` must reach the installed command itself.
    plain = "unset -f overlayd; unset OVERLAYD_LISTEN OVERLAYD_HTTP\n"
    shell, _ = paste("tutorial", plain + text, PATH=f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}")
    assert shell.wait(4 * PATIENCE) == 0
    out = (tmp_path / "tutorial/out").read_text()
    assert "live/studio>" in out and '{"price": 81.5}' in out and '{"price": 79}' not in out
    sent = (tmp_path / "tutorial/release.img").read_bytes()
    assert [file.read_bytes() == sent for file in tmp_path.glob("*/*/received/release.img")] == [True, True]
