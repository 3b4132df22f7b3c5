"""A node's whole site: its API with the pages on top."""

from fastapi import FastAPI

from phaseledger.node.api.app import create_api
from phaseledger.node.api.auditor_app import create_auditor_app
from phaseledger.node.api.common import Exposure
from phaseledger.node.chain import EmbeddedChain
from phaseledger.node.daemons.auditor.follower import Follower
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.simulation.playground import Playground
from phaseledger.node.web.pages import add_pages
from phaseledger.node.web.throwaway import throwaway_router


def create_app(node: Node, exposure: Exposure) -> FastAPI:
    app, chain = add_pages(create_api(node, exposure)), node.market.chain
    if isinstance(node.participants, Playground) and isinstance(chain, EmbeddedChain):
        app.include_router(throwaway_router(node.market, chain), include_in_schema=False)
    return app


def create_auditor_site(follower: Follower, exposure: Exposure) -> FastAPI:
    return add_pages(create_auditor_app(follower, exposure))
