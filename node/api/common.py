"""What an auditor's node shares with the operator's: limits, sessions, and all that is read."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastapi import FastAPI

from phaseledger.node.api.history_views import HistoryViews
from phaseledger.node.api.limits import BURST_SECONDS, REQUESTS_PER_SECOND, Buckets, Limited
from phaseledger.node.api.monitoring import Metrics, RequestMetrics, monitoring_router
from phaseledger.node.api.problems import RESPONSES, answer_with_problems
from phaseledger.node.api.routes import history, identity, rounds, statements
from phaseledger.node.api.sessions import Sessions
from phaseledger.node.api.views import Views
from phaseledger.node.daemons.access import Access
from phaseledger.node.daemons.faults import Faults, Progress


@dataclass(frozen=True)
class Exposure:
    """The addresses at which a node is reached, and what it allows each caller a second.

    Its pages link to ``explorer``, or else to the chain's usual one.
    """

    origins: Sequence[str]
    requests_per_second: int = REQUESTS_PER_SECOND
    explorer: str | None = None


def common_app(
    title: str,
    views: Views,
    access: Access,
    faults: Faults,
    progress: Progress,
    exposure: Exposure,
) -> FastAPI:
    app = FastAPI(
        title=title,
        version="1",
        summary="A local energy market for a three-phase feeder.",
        responses=RESPONSES,
        generate_unique_id_function=lambda route: route.name,
        # These pages would load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
    )
    rate, metrics = exposure.requests_per_second, Metrics(faults, progress)
    app.state.views, app.state.access, app.state.exposure = views, access, exposure
    app.state.history = HistoryViews(views.ledger)
    app.state.sessions = Sessions(
        views.market.domain, exposure.origins, speaks_for=access.speaks_for
    )
    app.state.buckets = Buckets(rate, rate * BURST_SECONDS)
    app.add_middleware(Limited, buckets=app.state.buckets)
    app.add_middleware(RequestMetrics, metrics=metrics)
    answer_with_problems(app)
    for module in (identity, rounds, history, statements):
        app.include_router(module.router)
    app.include_router(monitoring_router(faults, progress, metrics))
    return app
