"""The metrics of meshes. A source exports those of its whole mesh, and every host those of its own edges."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from overlayd.host.host import Host
from overlayd.meshes.part import Meshes
from overlayd.meshes.status.digest import mesh_digests
from overlayd.transport.transport import BYTES_PER_MEGABIT


def mesh_metrics(host: Host) -> Iterator[Metric]:
    def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"overlayd_mesh_{name}", text, labels=["mesh", *labels])

    rate = gauge("rate_bytes_per_second", "The rate at which the mesh reaches every receiver now.")
    fixed = gauge("fixed_rate_bytes_per_second", "The rate that a least-cost mesh must carry, unless idle.")
    receivers = gauge("receivers", "The hosts in the mesh, other than its source.")
    unreached = gauge("unreached_receivers", "Those of them that no working edge leads to.")
    trees = gauge("trees", "The spanning trees that the rate is split over.")
    iterations = CounterMetricFamily("overlayd_mesh_iterations", "Rounds of the algorithm.", labels=["mesh"])
    edges = gauge(
        "edge_rate_bytes_per_second", "The rate at which the edge may send now.", "sender", "receiver"
    )
    cost = gauge("cost", "The sum over the sender's edges of cost times Mbit/s.", "sender")
    for name, mesh in mesh_digests(host.part(Meshes).pricing, host.exchange).items():
        for receiver, edge in mesh.edges.items():
            edges.add_metric([name, host.name, receiver], edge.rate * BYTES_PER_MEGABIT)
        if any(edge.cost for edge in mesh.edges.values()):
            cost.add_metric([name, host.name], sum(edge.cost * edge.rate for edge in mesh.edges.values()))
        if (whole := mesh.whole) is not None:
            rate.add_metric([name], whole.rate * BYTES_PER_MEGABIT)
            receivers.add_metric([name], whole.receivers)
            unreached.add_metric([name], len(whole.unreached))
            trees.add_metric([name], whole.trees)
            iterations.add_metric([name], whole.iterations)
            if mesh.fixed_rate and not whole.is_idle:
                fixed.add_metric([name], mesh.fixed_rate * BYTES_PER_MEGABIT)
    yield from (rate, fixed, receivers, unreached, trees, iterations, edges, cost)
