import sys

import pytest

from overlayd.config.errors import InputError
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Flow
from overlayd.solver.plot import check_plot_target, plot_rates


def test_names_are_drawn_as_plain_text(tmp_path):
    pytest.importorskip("matplotlib")
    names = [r"$\nonsense$", "_underscore", "東京"]
    flows = {
        name: Flow(sender="a", receiver="b", max_rate=10.0 ** (3 + 2 * i)) for i, name in enumerate(names)
    }
    scenario = make_scenario({"flows": flows, "events": [{"at": 1, "stop": "東京"}]})
    plot_rates(
        scenario, [(time / 2, dict.fromkeys(names, 300.0 * time)) for time in range(4)], tmp_path / "a.svg"
    )
    drawing = (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert all(f"<!-- {label} -->" in drawing for label in [*names, "optimum", "Efficiency (%)"])


@pytest.mark.parametrize(("name", "cause"), [("a.txt", "must end in"), ("absent/a.png", "does not exist")])
def test_bad_targets(tmp_path, name, cause):
    pytest.importorskip("matplotlib")
    with pytest.raises(InputError, match=cause):
        check_plot_target(tmp_path / name)


def test_missing_matplotlib_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"overlayd\[plot\]"):
        check_plot_target(tmp_path / "a.png")


def test_bounds_topics_and_meshes_get_panels_of_their_own(tmp_path):
    pytest.importorskip("matplotlib")
    scenario = make_scenario(
        {
            "hosts": {"a": {"uplink": "1M"}},
            "flows": {"f": Flow(sender="a", receiver="b", max_delay=0.01)},
            "topics": {
                "news": {"source": "a", "max_rate": 9, "classes": {"c": {"host": "b", "consumers": 2}}}
            },
            "meshes": {"image": {"source": "a", "edges": [{"from": "a", "to": "b"}]}},
        }
    )
    topics = [{"news": {"rate": rate, "admitted": {"c": count}}} for rate, count in ((0, 0), (9, 2))]
    meshes = [{}, {"image": {"rate": 1e5, "edges": [{"from": "a", "to": "b", "rate": 1e5}]}}]
    plot_rates(scenario, [(0, {}), (1, {"f": 5e5})], tmp_path / "a.svg", topics, meshes)
    drawing = (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert all(
        f"<!-- {label} -->" in drawing
        for label in ("news", "best found", "Bound use (%)", "image", "worst mesh")
    )
