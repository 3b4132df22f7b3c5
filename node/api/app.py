"""The operator's ASGI application."""

from decimal import Decimal

from fastapi import FastAPI

from phaseledger.node.api import models
from phaseledger.node.api.access import Access
from phaseledger.node.api.common import Exposure, common_app
from phaseledger.node.api.routes import accounts, auditing, drafts, messages, operating, services
from phaseledger.node.api.routes.playground import playground_router
from phaseledger.node.api.routes.rpc import RPC_PATH, rpc_router
from phaseledger.node.api.views import Views
from phaseledger.node.chain import EmbeddedChain
from phaseledger.node.service.node import Node
from phaseledger.node.service.playground import GRANT, Playground
from phaseledger.node.web.pages import add_pages

__all__ = ["Exposure", "create_app"]


def create_app(node: Node, exposure: Exposure) -> FastAPI:
    chain, playground = node.market.chain, node.playground
    views = Views(
        node.ledger,
        RPC_PATH if isinstance(chain, EmbeddedChain) else None,
        _playground_facts(playground) if playground else None,
    )
    access = Access(node.ledger, node.keeper.proposed)
    app = common_app("Phaseledger", views, access, node.faults, node.keeper.progress, exposure)
    app.state.node = node
    for module in (messages, accounts, drafts, auditing, operating, services):
        app.include_router(module.router)
    if isinstance(chain, EmbeddedChain):
        app.include_router(rpc_router(chain))
    if playground and playground.welcomes:
        app.include_router(playground_router(playground))
    add_pages(app)
    return app


def _playground_facts(playground: Playground) -> models.PlaygroundFacts:
    grant = Decimal(GRANT) if playground.welcomes else None
    return models.PlaygroundFacts(round_seconds=playground.settings.round_seconds, grant=grant)
