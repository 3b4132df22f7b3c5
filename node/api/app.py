"""The ASGI applications."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastapi import FastAPI

from phaseledger.node.api.access import Access
from phaseledger.node.api.limits import BURST_SECONDS, REQUESTS_PER_SECOND, Buckets, Limited
from phaseledger.node.api.monitoring import Measured, Metrics, monitoring_router
from phaseledger.node.api.problems import RESPONSES, answer_with_problems
from phaseledger.node.api.routes import (
    accounts,
    auditing,
    drafts,
    identity,
    messages,
    operating,
    rounds,
)
from phaseledger.node.api.routes.playground import playground_router
from phaseledger.node.api.routes.rpc import rpc_router
from phaseledger.node.api.sessions import Sessions
from phaseledger.node.api.views import Views
from phaseledger.node.chain import EmbeddedChain
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.service.faults import Faults, Progress
from phaseledger.node.service.node import Node


@dataclass(frozen=True)
class Exposure:
    """The addresses at which a node is reached, and what it allows each caller a second."""

    origins: Sequence[str]
    requests_per_second: int = REQUESTS_PER_SECOND


def create_app(node: Node, exposure: Exposure) -> FastAPI:
    """The operator's node."""
    access = Access(node.ledger, node.keeper.proposed)
    app = common_app(
        "Phaseledger", node.ledger, access, node.faults, node.keeper.progress, exposure
    )
    app.state.node = node
    for module in (messages, rounds, accounts, drafts, auditing, operating):
        app.include_router(module.router)
    if isinstance(chain := node.market.chain, EmbeddedChain):
        app.include_router(rpc_router(chain))
    if node.playground and node.playground.welcomes:
        app.include_router(playground_router(node.playground))
    return app


def common_app(
    title: str,
    ledger: Ledger,
    access: Access,
    faults: Faults,
    progress: Progress,
    exposure: Exposure,
) -> FastAPI:
    """What an auditor's node shares with the operator's: limits, sessions, records and health."""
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
    app.state.views, app.state.access = Views(ledger), access
    app.state.sessions = Sessions(ledger.market.domain, exposure.origins)
    app.state.buckets = Buckets(rate, rate * BURST_SECONDS)
    app.add_middleware(Limited, buckets=app.state.buckets)
    app.add_middleware(Measured, metrics=metrics)
    answer_with_problems(app)
    app.include_router(identity.router)
    app.include_router(monitoring_router(faults, metrics))
    return app
