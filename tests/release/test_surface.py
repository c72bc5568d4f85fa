from tests.release.surface import RECORD, surface


async def test_nothing_that_was_released_is_gone():
    released = set(RECORD.read_text().splitlines())
    assert {line.split()[0] for line in released} == {
        "command",
        "key",
        "message",
        "metric",
        "python",
        "route",
    }
    assert released - await surface() == set()
