"""Topics in a host config."""

import pytest

from overlayd.config.errors import InputError
from overlayd.config.loader import load_config


@pytest.fixture
def load(tmp_path):
    def load(topics, environ=None, rest=""):
        (tmp_path / "host.yaml").write_text(f"name: a\ntopics:\n  {topics}\n{rest}")
        return load_config(tmp_path / "host.yaml", environ or {})

    return load


def test_a_name_is_enough(load):
    assert list(load("prices:").topics["prices"].classes) == ["default"]


def test_a_slow_topic_is_worth_something_unless_a_utility_says_otherwise(load):
    classes = (
        load("t: {classes: {a: , b: {utility: {weight: 2}}, c: {utility: {kind: log}}}}").topics["t"].classes
    )
    assert [entry.utility.value(0.5) > 0 for entry in classes.values()] == [True, True, False]


def test_names_stay_text_and_paths_start_at_the_file(load, tmp_path):
    config = load("010: {classes: {no: {hide: [null, 1e3], token_file: no.token}}}", rest="cpu: 9e5")
    entry = config.topics["010"].classes["no"]
    assert (entry.hide, entry.token_file, config.cpu) == (("null", "1e3"), tmp_path / "no.token", 900_000)


def test_variables_reach_into_a_topic(load):
    environ = {
        "OVERLAYD_TOPICS__NEW_YORK__MAX_RATE": "50",
        "OVERLAYD_TOPICS__NEW_YORK__CLASSES": "{Gold: {}}",
    }
    topic = load("new-york: {min_rate: 2}", environ).topics["new-york"]
    assert (topic.min_rate, topic.max_rate, list(topic.classes)) == (2, 50, ["Gold"])


@pytest.mark.parametrize(
    ("topic", "rest", "cause"),
    [
        ("{min_rate: 2000}", "", "t.min_rate: 2000 messages/s is above max_rate, 1000"),
        ("{key: symbol}", "", "t.key: only a topic with `overflow: latest`"),
        ("{source: a}", "", "t.source: only a scenario"),
        ("{message_size: 64001}", "", "bytes from 1 to 64000"),
        ("{classes: }", "", "t.classes: name a class"),
        ("{classes: {c: {consumers: 4}}}", "", "c.consumers: only a scenario"),
        ("{classes: {c: {token: hunter2}}}", "", "name that with token_file$"),
        ("{classes: {c: {retention: 1m}}}", "", "c.retention: only a class with"),
        ("{classes: {c: {hide: 'a, b'}}}", "", "is not one field"),
        ("{classes: {c: {public: true, token_file: t}}}", "", "either public or"),
        ("{classes: {c: {token_file: k}}}", "key_file: ./k", "must not be the overlay's key"),
        ("{classes: {c: {token_file: k}}}", "token_file: k", "this host's own token"),
        ("{}", "http: off", "`http` is off"),
    ],
)
def test_mistakes_are_placed(load, topic, rest, cause):
    with pytest.raises(InputError, match=rf"host.yaml:[23]: topics.*{cause}"):
        load(f"t: {topic}", rest=rest)
