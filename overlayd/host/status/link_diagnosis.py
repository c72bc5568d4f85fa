"""Why the links of an overview have their prices: they are full, or a delay bound is reached."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

Overview = Mapping[str, Any]
Limit = dict[str, Any]

# Hosts report at different moments, and a small change of rate is announced late.
TOLERANCE = 0.01
# A smaller part of what a flow pays is rounding, or a price on its way to 0.
NEGLIGIBLE = 0.002
# A queue magnifies a small error of load, so a bound counts as reached from this part of its room.
BOUND_REACHED = 0.9


def limit_by_links(overview: Overview, priced: list[str]) -> Limit:
    """A link has a price because it is full, or because more load would break a bound. The dearer counts."""
    links = {name: overview["links"][name] for name in priced}
    full = [name for name, link in links.items() if is_full(link)]
    # Each link's price is put down to its bounds by what their whole room is worth.
    attribution: dict[tuple[str, str], float] = defaultdict(float)
    for link in (link for name, link in links.items() if name not in full):
        if not (worths := _reached_bounds(overview, link)):
            return {"kind": "moving"}
        for key, worth in worths.items():
            attribution[key] += link["price"] * worth / sum(worths.values())
    if sum(attribution.values()) <= sum(links[name]["price"] for name in full):
        return {"kind": "link", "links": full}
    least = NEGLIGIBLE * sum(attribution.values())
    dearest = sorted(
        (key for key in attribution if attribution[key] > least), key=lambda key: -attribution[key]
    )
    return {"kind": "bound", "bounds": [{"flow": flow, "measure": measure} for flow, measure in dearest]}


def is_full(link: Mapping[str, Any]) -> bool:
    return reaches(link["load"], link["capacity"])


def is_missed(bound: Mapping[str, Any]) -> bool:
    return bound["conflict"] is not None or not reaches(
        bound["limit"], max(bound["level"], bound["measured"] or 0)
    )


def _reached_bounds(overview: Overview, link: Mapping[str, Any]) -> dict[tuple[str, str], float]:
    worths = {}
    for crossing in link.get("bounds", ()):
        bound = overview["flows"][crossing["flow"]]["bounds"][crossing["measure"]]
        worth = bound["price"] * bound["room"]
        if worth and bound["level"] - bound["propagation"] >= BOUND_REACHED * bound["room"]:
            worths[crossing["flow"], crossing["measure"]] = worth
    return worths


def reaches(rate: float, bound: float) -> bool:
    return rate >= bound * (1 - TOLERANCE)
