"""The base workload of the LRGP paper: 6 topics, with 20 classes of consumers on 3 hosts."""

from typing import Any

# Each topic's two hosts, and its classes' sizes and ranks.
TOPICS = {
    "t0": (("s0", "s2"), ((400, 20), (800, 5), (2000, 1))),
    "t1": (("s0", "s1"), ((1000, 15),)),
    "t2": (("s1", "s2"), ((1500, 10),)),
    "t3": (("s0", "s2"), ((400, 30), (800, 3), (2000, 2))),
    "t4": (("s0", "s1"), ((1000, 40),)),
    "t5": (("s1", "s2"), ((1500, 100),)),
}
# The utility that the paper reached, by the exponent of the rate. None stands for ln(1 + rate).
PUBLISHED = {None: 1_328_821, 0.25: 926_185, 0.5: 2_003_225, 0.75: 4_735_044}


def workload(
    exponent: float | None = None, cost: float = 1.0, weight: float = 1.0, rate: float = 1.0
) -> dict[str, Any]:
    """A scenario's document. The last three arguments change its units."""
    shape = {"kind": "power", "exponent": exponent} if exponent else {"kind": "log1p"}
    topics = {
        name: {
            "source": f"p{name}",
            "min_rate": 10 * rate,
            "max_rate": 1000 * rate,
            "host_cost": dict.fromkeys(hosts, 3 * cost),
            "classes": {
                f"{rank}-{host}": {
                    "host": host,
                    "consumers": size,
                    "cost": 19 * cost,
                    "utility": shape | {"weight": rank * weight},
                }
                for size, rank in classes
                for host in hosts
            },
        }
        for name, (hosts, classes) in TOPICS.items()
    }
    return {"hosts": {f"s{n}": {"cpu": 9e5 * cost * rate} for n in range(3)}, "topics": topics}
