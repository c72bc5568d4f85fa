"""docs/reference/limits.md says what the code does."""

import re
from importlib import import_module

from tests.test_examples import ROOT

_UNITS = {"": 1, "s": 1, "KiB": 1 << 10, "MiB": 1 << 20, "TiB": 1 << 40}


def test_each_limit_is_the_value_of_its_constant():
    _, _, *rows = re.findall(r"^\|(.*)\|$", (ROOT / "docs/reference/limits.md").read_text(), re.MULTILINE)
    stated, actual = {}, {}
    for row in (row for row in rows if not row.startswith(" **")):
        _, limit, _, constant = (cell.strip(" `") for cell in row.split("|"))
        (module, _, name), (number, _, unit) = constant.rpartition("."), limit.partition(" ")
        stated[constant] = int(number.replace(",", "")) * _UNITS[unit]
        actual[constant] = getattr(import_module(f"overlayd.{module}"), name, "no such constant")
    assert stated and stated == actual
