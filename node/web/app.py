"""The operator's whole site: the API with the pages on top."""

from fastapi import FastAPI

from phaseledger.node.api.app import create_api
from phaseledger.node.api.common import Exposure
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.web.pages import add_pages


def create_app(node: Node, exposure: Exposure) -> FastAPI:
    app = create_api(node, exposure)
    add_pages(app)
    return app
