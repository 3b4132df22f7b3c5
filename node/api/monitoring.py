"""Health and Prometheus metrics. Of open bids they tell a total, and nothing more."""

import time
from dataclasses import dataclass

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from phaseledger.node.api.views import moment
from phaseledger.node.client import models
from phaseledger.node.daemons.faults import Faults, Progress

STALLED_SECONDS = 600  # One step may wait minutes for its confirmations.
_BUCKETS_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Metrics:
    """A node's Prometheus metrics.

    They never ask the chain, so they answer during an outage.
    """

    def __init__(self, faults: Faults, progress: Progress) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "phaseledger_requests", "Requests answered.", ["route", "status"], registry=registry
        )
        self.seconds = Histogram(
            "phaseledger_request_seconds",
            "Time to answer.",
            ["route"],
            registry=registry,
            buckets=_BUCKETS_SECONDS,
        )
        for name, text, value in (
            ("faults", "Tasks that are failing.", lambda: len(faults.current())),
            ("rounds", "Rounds opened.", lambda: progress.rounds),
            ("running_rounds", "Rounds not yet paid or void.", lambda: progress.running),
            ("last_tick_seconds", "When the chain was last read.", lambda: progress.seen_at),
        ):
            Gauge(f"phaseledger_{name}", text, registry=registry).set_function(value)


@dataclass(frozen=True)
class RequestMetrics:
    """ASGI middleware. Requests are counted by their operation, whose name holds no address."""

    app: ASGIApp
    metrics: Metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started, status = time.perf_counter(), 500

        async def noting(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
            await send(message)

        try:
            return await self.app(scope, receive, noting)
        finally:
            route = getattr(scope.get("route"), "name", None) or "other"
            self.metrics.requests.labels(route, status).inc()
            self.metrics.seconds.labels(route).observe(time.perf_counter() - started)


def monitoring_router(faults: Faults, progress: Progress, metrics: Metrics) -> APIRouter:
    router = APIRouter(tags=["Monitoring"])

    @router.get("/healthz")
    async def get_health() -> models.Health:
        """Always 200 while the node answers. `status` says whether its work goes on."""
        listed = [
            models.Fault(round=fault.round, detail=fault.detail, since=moment(fault.since))
            for fault in faults.current()
        ]
        if 0 < progress.seen_at < time.time() - STALLED_SECONDS:
            stalled = "The node has not read the chain for a while."
            listed.append(models.Fault(round=None, detail=stalled, since=moment(progress.seen_at)))
        calm: list[models.Fault] = []
        for each in progress.notices:
            notice = models.Fault(round=each.round, detail=each.detail, since=moment(each.since))
            (listed if each.pressing else calm).append(notice)
        return models.Health(status="degraded" if listed else "ok", faults=listed, notices=calm)

    @router.get("/metrics", response_class=PlainTextResponse)
    async def get_metrics() -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    return router
