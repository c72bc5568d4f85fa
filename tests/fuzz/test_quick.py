"""The fuzzer's targets on seeded inputs, and on every input that has ever made one fail."""

import pytest

from tests.fuzz import targets
from tests.fuzz.cases import FINDINGS, seeded_cases


@pytest.mark.parametrize("name", targets.NAMES)
def test_damaged_samples(name):
    target = targets.load(name)
    findings = [path.read_bytes() for path in sorted(FINDINGS.glob(f"{name}-*"))]
    for data in [*findings, *seeded_cases(target, target.QUICK_CASES)]:
        target.check(data)
