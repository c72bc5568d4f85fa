"""Builds Prometheus metrics. Samples are made afresh for each scrape, so a series ends with its subject."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric


def _family(
    family: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    text: str,
    samples: float | Mapping[Any, float | None],
    *labels: str,
) -> Metric:
    """`samples` are keyed by their label's value, or a tuple for several labels. None is left out."""
    metric = family(f"overlayd_{name}", text, labels=labels)
    for key, value in samples.items() if isinstance(samples, Mapping) else [((), samples)]:
        if value is not None:
            metric.add_metric(key if isinstance(key, tuple) else [key], value)
    return metric


counter, gauge = partial(_family, CounterMetricFamily), partial(_family, GaugeMetricFamily)


def column(rows: Mapping[Any, Any], key: str, scale: float = 1) -> dict[Any, float]:
    """One figure from each of the rows that have it."""
    return {subject: row[key] * scale for subject, row in rows.items() if row.get(key) is not None}
