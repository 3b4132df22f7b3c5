"""The operator's API, as an ASGI application."""

from decimal import Decimal

from fastapi import FastAPI

from phaseledger.node.api.common import Exposure, common_app
from phaseledger.node.api.money_views import MoneyViews
from phaseledger.node.api.routes import (
    account_drafts,
    accounts,
    auditing,
    drafts,
    duty,
    garage,
    invitations,
    members,
    membership,
    messages,
    months,
    operating,
    overview,
    own_cars,
    services,
)
from phaseledger.node.api.routes.playground import playground_router
from phaseledger.node.api.routes.rpc import RPC_PATH, rpc_router
from phaseledger.node.api.views import Views
from phaseledger.node.chain import EmbeddedChain
from phaseledger.node.client import models
from phaseledger.node.daemons.access import Access
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.rounds.months import Months
from phaseledger.node.simulation.playground import GRANT, Playground


def create_api(node: Node, exposure: Exposure) -> FastAPI:
    chain = node.market.chain
    playground = node.participants if isinstance(node.participants, Playground) else None
    views = Views(
        node.ledger,
        RPC_PATH if isinstance(chain, EmbeddedChain) else None,
        _playground_facts(playground) if playground else None,
    )
    access = Access(node.ledger, node.scheduler.proposed)
    app = common_app("Phaseledger", views, access, node.faults, node.scheduler.progress, exposure)
    app.state.node, app.state.money = node, MoneyViews(node.ledger)
    for module in (invitations, overview, account_drafts, own_cars):
        app.include_router(module.router)
    for module in (messages, membership, accounts, drafts, auditing, garage, operating, services):
        app.include_router(module.router)
    for module in (duty, members, months):
        app.include_router(module.router)
    app.state.months, browsers = Months(node.ledger), duty.browsers_of(node)
    app.state.sessions.browsers_of = lambda a: browsers.keys() if a == node.operator else ()
    if isinstance(chain, EmbeddedChain):
        app.include_router(rpc_router(chain))
    if playground and playground.welcomes:
        app.include_router(playground_router(playground))
    return app


def _playground_facts(playground: Playground) -> models.PlaygroundFacts:
    grant = Decimal(GRANT) if playground.welcomes else None
    return models.PlaygroundFacts(round_seconds=playground.settings.round_seconds, grant=grant)
