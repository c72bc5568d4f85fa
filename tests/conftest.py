import logging

import pytest

from overlayd.testbed import files

# Tests with these marks need more than Python, so a run can be told that they have to happen.
DEMANDING = ("browser", "containers", "field", "installed", "mixed", "netns")
# Apart from the ports that `overlayd testbed` picks when a test runs it as a process.
WORKER_PORTS = range(8000, files.PORTS.start)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help=f"fail if a test marked {DEMANDING} skips")


def pytest_configure(config):
    """A port that was found free stays unbound until its daemon starts, so each worker has its own."""
    if worker := getattr(config, "workerinput", None):
        count = worker["workercount"]
        files.PORTS = WORKER_PORTS[int(worker["workerid"].removeprefix("gw")) % count :: count]


@pytest.fixture(autouse=True)
def default_logging():
    """Commands and reloads set the level of the whole process, and later tests count what is logged."""
    level = logging.root.level
    yield
    logging.root.setLevel(level)
    logging.disable(logging.NOTSET)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    is_required = item.config.getoption("--no-skips") and any(map(item.get_closest_marker, DEMANDING))
    if report.skipped and is_required and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"{report.longrepr[2]}, which --no-skips forbids"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_report_to_serializable():
    """Tests of bad input log broken Unicode, which would crash the worker that has to send the report."""
    return _encodable((yield))


def _encodable(value):
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    if type(value) is dict:
        return {key: _encodable(entry) for key, entry in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_encodable, value))
    return value
