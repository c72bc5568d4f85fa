import pytest

# Tests with these marks need more than Python, so a run can be told that they have to happen.
DEMANDING = ("browser", "containers", "installed")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help=f"fail if a test marked {DEMANDING} skips")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    is_required = item.config.getoption("--no-skips") and any(map(item.get_closest_marker, DEMANDING))
    if report.skipped and is_required and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"{report.longrepr[2]}, which --no-skips forbids"
    return report
