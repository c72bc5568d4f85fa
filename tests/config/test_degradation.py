import pytest

from overlayd.config.degradation import Degradation
from overlayd.config.errors import InputError
from overlayd.config.loader import load_scenario

KINDS = [{}, {"kind": "log"}, {"kind": "on_off", "mean_on": "2s", "mean_off": "500ms"}]


def test_values_are_those_of_their_queues():
    mm1, log, on_off = (Degradation.model_validate(kind).value(5e6, 10e6) for kind in KINDS)
    # While it is on, the server runs at 12.5 Mbit/s. This is the inverse of the buffer's decay rate.
    assert (mm1, log, on_off) == pytest.approx((0.00096, 0.693147, 1 / (2 / 5e6 - 0.5 / (12.5e6 - 5e6))))


@pytest.mark.parametrize("kind", KINDS)
def test_the_slope_is_the_derivative(kind):
    degradation = Degradation.model_validate(kind)
    rise = degradation.value(7e6 + 1, 10e6) - degradation.value(7e6 - 1, 10e6)
    assert degradation.slope(7e6, 10e6) == pytest.approx(rise / 2, rel=1e-6)


@pytest.mark.parametrize(
    ("link", "flow", "events", "cause"),
    [
        (
            "latency: 8ms",
            "max_delay: 5ms",
            "",
            "flows.f.max_delay: max_delay is 5 ms, but the route takes 8 ms",
        ),
        (
            "latency: 1ms",
            "max_delay: 5ms, min_rate: 9M",
            "",
            "8.64 ms, on top of its 1 ms of propagation; they take 9.00 Mbit/s of the 10.00 Mbit/s of 'l'",
        ),
        (
            "degradation: {kind: log}",
            "max_degradation: 1, min_rate: 4M",
            "{at: 3s, link: l, capacity: 5M}",
            "at 3 s, max_degradation is 1, but the minimum rates on the route cause 1.609",
        ),
        ("degradation: {kind: on_off, mean_on: 1}", "", "", "needs the key 'mean_off'"),
        ("degradation: {kind: log, packet_size: 99}", "", "", "only kind mm1 takes this key"),
        ("", "max_delay: 0", "", "flows.f.max_delay: must be between"),
    ],
)
def test_a_bound_that_cannot_be_kept_is_refused_with_the_numbers(tmp_path, link, flow, events, cause):
    path = tmp_path / "bounded.yaml"
    path.write_text(
        f"links: {{l: {{capacity: 10M, {link}}}}}\n"
        f"flows: {{f: {{from: a, to: b, route: [l], {flow}}}}}\nevents: [{events}]\n"
    )
    with pytest.raises(InputError) as refusal:
        load_scenario(path)
    assert cause in str(refusal.value)
