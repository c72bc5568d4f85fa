import pytest
from pydantic import ValidationError

from overlayd.config.scenario.mesh_feasibility import too_narrow
from tests.mesh_cases import with_mesh

STAR = {"sa": {}, "ab": {}, "ac": {}, "ad": {}}
SHARED = {"sa": {"route": ["l"]}, "sb": {"route": ["l"]}}


@pytest.mark.parametrize(
    ("edges", "sections", "cause"),
    [
        (
            {"sa": {"capacity": "1M"}, "sb": {"capacity": "1M"}, "ab": {}, "ba": {}, "sc": {}},
            {},
            "at most 2.00 Mbit/s can reach 'a' and 'b', through the edge from 's' to 'a' (1.00 Mbit/s) and",
        ),
        (STAR, {"hosts": {"c": {"downlink": "2M"}}}, "the downlink of 'c' carries only 2.00 Mbit/s"),
        (STAR, {"hosts": {"s": {"uplink": "2M"}}}, "through the uplink of 's' (2.00 Mbit/s)"),
        (
            STAR,
            {"hosts": {"a": {"uplink": "6M"}}},
            "'b', 'c' and 'd' need 6.30 Mbit/s between them, and can be sent only 6.00 Mbit/s",
        ),
        (
            SHARED,
            {"links": {"l": {"capacity": "4M"}}},
            "link 'l' has 4.00 Mbit/s, and must carry 4.20 Mbit/s",
        ),
        (
            SHARED,
            {"links": {"l": {"capacity": "9M"}}, "events": [{"at": 5, "link": "l", "capacity": "4M"}]},
            "cannot be met at 5 s",
        ),
        (
            SHARED,
            {
                "links": {"l": {"capacity": "9M"}},
                "flows": {"f": {"from": "x", "to": "y", "route": ["l"], "min_rate": "5M"}},
            },
            "beside the flows' minimum rates",
        ),
    ],
)
def test_a_rate_that_just_fits_loads_and_a_higher_one_is_refused(edges, sections, cause):
    with_mesh(edges, "2M", **sections)
    with pytest.raises(ValidationError) as refusal:
        with_mesh(edges, "2.1M", **sections)
    assert cause in str(refusal.value)


def test_a_crash_is_not_held_against_a_mesh():
    edges = {"sa": {}, "ab": {}, "sb": {"capacity": "1M"}}
    assert with_mesh(edges, "2M", events=[{"at": 1, "crash": "a"}]).meshes


def test_a_plain_graph_is_checked_too():
    edges = {("s", "a"): None, ("a", "s"): 1.0, ("a", "b"): 5e5, ("x", "b"): None}
    assert too_narrow("s", 5e5, edges, {}, {}) is None
    assert "can reach 'b'" in too_narrow("s", 6e5, edges, {}, {})
