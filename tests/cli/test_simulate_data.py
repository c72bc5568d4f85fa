import json

import pytest

from tests.overlays import CONFIGS, near


@pytest.mark.parametrize("flag", ["--data", "--discover"])
def test_simulate_reports_what_the_links_carried(overlayd, flag):
    state = json.loads(overlayd("simulate", CONFIGS / "five-flows.yaml", flag, "--duration", 3, "--json").out)
    assert state["links"]["l1"]["kernel"]["rate"] == near(6e6, 0.05)
    assert ("discovered_links" in state) == (flag == "--discover")


def test_a_scenarios_topics_cannot_be_discovered(overlayd):
    outcome = overlayd("simulate", CONFIGS / "topics.yaml", "--discover")
    assert outcome.status == 2
    assert "topics carry no data" in outcome.err
