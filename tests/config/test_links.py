"""What a link does to packets, beside limiting their rate."""

import pytest

from overlayd.config.errors import InputError
from overlayd.config.loader import dump_scenario, load_scenario


@pytest.fixture
def load(tmp_path):
    def loaded(keys):
        (tmp_path / "s.yaml").write_text(f"links: {{l: {{capacity: 1M, {keys}}}}}\n")
        return load_scenario(tmp_path / "s.yaml")

    return loaded


def test_the_keys_survive_being_written(load, tmp_path):
    (tmp_path / "again.json").write_text(dump_scenario(load("jitter: 5ms, loss: 0.001%, queue: 0")))
    link = load_scenario(tmp_path / "again.json").links["l"]
    assert (link.jitter, link.loss, link.queue) == (0.005, 0.00001, 0)


@pytest.mark.parametrize("text", ["0.007", "0.7%", "0.7 %", "7e-3", "'.7\N{FULLWIDTH PERCENT SIGN}'"])
def test_loss_is_a_share_or_in_per_cent(load, text):
    assert load(f"loss: {text}").links["l"].loss == 0.007


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("loss: 2", "write 2% if that is meant"),
        ("loss: 101%", "above 100%"),
        ("loss: -1%", "negative"),
        ("loss: '0,5%'", "ambiguous"),
        ("loss: 1ms", "not a share"),
        ("queue: 100 packets", "not a duration"),
        ("jitter: 5%", "not a duration"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(load, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(keys)


@pytest.mark.parametrize(
    ("keys", "hint"), [("loss: 1", "write 1%"), ("queue: 50", "write 50ms"), ("jitter: 5", "write 5ms")]
)
def test_a_doubtful_value_gets_a_warning(load, caplog, keys, hint):
    load(keys)
    assert hint in caplog.text
