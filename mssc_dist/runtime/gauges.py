"""A solve's progress as Ray metrics. Prometheus sees each name with `ray_` in front."""

import math

import ray
from ray.util.metrics import Gauge

from mssc_dist.result import Progress

GAUGES = {
    "mssc_incumbent": "Objective of the best clustering",
    "mssc_bound": "Proved lower bound",
    "mssc_gap": "Relative gap between the incumbent and the bound",
    "mssc_open_nodes": "Nodes queued or running",
    "mssc_nodes_per_second": "Nodes solved per second",
}
_EVERY_SECONDS = 2.0


class Gauges:
    def __init__(self, instance: str, k: int) -> None:
        tags = {
            "instance_name": instance or "array",
            "k": str(k),
            "ray_job": ray.get_runtime_context().get_job_id(),
        }
        self._gauges = [
            Gauge(name, text, tuple(tags)).set_default_tags(tags) for name, text in GAUGES.items()
        ]
        self._last: Progress | None = None

    def update(self, now: Progress) -> None:
        last = self._last
        elapsed = now.seconds - last.seconds if last else math.inf
        first_clustering = last is not None and last.objective is None and now.objective is not None
        if elapsed >= _EVERY_SECONDS or first_clustering:
            rate = (now.nodes - last.nodes) / elapsed if last and elapsed else 0.0
            values = now.objective, now.lower_bound, now.gap, now.open_nodes, rate
            for gauge, value in zip(self._gauges, values, strict=True):
                if value is not None:
                    gauge.set(value)
            self._last = now
