"""Prometheus metrics. Counters start at zero with the process; gauges are read at each scrape."""

from collections.abc import Callable, Iterable, Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from chronicle_ryu.controller.core import Controller
from chronicle_ryu.controller.http import views
from chronicle_ryu.controller.store.record import Document, Reroute, State
from chronicle_ryu.model.units import SECOND

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_MENDS = ("missing_rule", "changed_rule", "stray_rule", "table", "repair", "link")


class Metrics(Collector):
    """The controller's figures, in Prometheus's text format."""

    def __init__(self, controller: Callable[[], Controller]) -> None:
        self._controller = controller
        self._registry = registry = CollectorRegistry()
        self._outcomes = Counter(
            "chronicle_reroutes", "Reroutes that have finished.", ["outcome"], registry=registry
        )
        self._planning = Histogram(
            "chronicle_planning_seconds",
            "The time to read a reroute, plan it and verify the plan.",
            buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100),
            registry=registry,
        )
        self._flip_errors = Histogram(
            "chronicle_flip_error_seconds",
            "How far from its planned time a bundle ran, by the switch's reply.",
            buckets=(0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1),
            registry=registry,
        )
        for state in State:
            if state.finished:
                self._outcomes.labels(state.value)
        registry.register(self)

    def count(self, reroute: Reroute) -> None:
        self._outcomes.labels(reroute.state.value).inc()
        if reroute.planning_time is not None:
            self._planning.observe(reroute.planning_time / SECOND)
        for error in reroute.flip_errors:
            self._flip_errors.observe(error / SECOND)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        controller = self._controller()
        status, state = views.status(controller), controller.state
        queued = len(controller.reroutes.queued)
        yield GaugeMetricFamily(
            "chronicle_ready", "1 unless it waits for something.", status["ready"]
        )
        yield GaugeMetricFamily("chronicle_queued_reroutes", "Reroutes yet to begin.", queued)
        mends = CounterMetricFamily("chronicle_mends", "What was put right.", labels=["kind"])
        for kind, number in (dict.fromkeys(_MENDS, 0) | state.tables.findings.mends).items():
            mends.add_metric([kind], number)
        yield mends
        yield from _gauges(
            "switch",
            status["switches"],
            {"switch": "name", "dpid": "dpid"},
            connected="1 if the switch is connected.",
            keeps_time="1 if it times its own flips.",
            clock_offset_ns="Its clock less the controller's.",
            timing_error_ns="The error that plans allow for.",
        )
        yield from _gauges(
            "link",
            views.topology(controller)["links"],
            {"source": "from", "target": "to", "port": "from_port"},
            up="1 if the link is up.",
            delay_ns="The delay that plans use, one way.",
            delay_error_ns="How far off that delay may be.",
        )
        yield from _gauges(
            "flow",
            [
                {
                    "name": name,
                    "demand_bps": flow.demand or None,
                    "rate_bps": state.routing.rates.mean.get(name),
                }
                for name, flow in state.routing.flows.items()
            ],
            {"flow": "name"},
            demand_bps="The flow's declared demand.",
            rate_bps="What it is measured to send.",
        )


def _gauges(
    noun: str, items: Iterable[Document], labels: dict[str, str], **meanings: str
) -> Iterator[GaugeMetricFamily]:
    """One family for each key of the API's documents, in Prometheus's own units."""
    for key, meaning in meanings.items():
        name = key.replace("_ns", "_seconds").replace("_bps", "_bits_per_second")
        family = GaugeMetricFamily(f"chronicle_{noun}_{name}", meaning, labels=list(labels))
        for item in items:
            if item[key] is not None:
                value = item[key] / (SECOND if key.endswith("_ns") else 1)
                family.add_metric([str(item[source]) for source in labels.values()], value)
        yield family
