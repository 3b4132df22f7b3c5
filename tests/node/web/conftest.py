import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from phaseledger.node.daemons.operator.node import open_node
from phaseledger.node.simulation.playground import PlaygroundSettings, playground_of
from phaseledger.node.web.app import create_app
from tests.node.web.visitor import PHONE, Visitor
from tests.support.node_fixtures import _impatient, live, settled, street  # noqa: F401
from tests.support.nodes import web

_OFFLINE = ["--disable-quic", "--disable-background-networking", "--no-proxy-server"]


# Playwright keeps an event loop running in this thread, so it must not outlast these tests.
@pytest.fixture(scope="module")
def browser():
    chromium = os.environ.get("PHASELEDGER_CHROMIUM") or shutil.which("chromium")
    if not chromium:
        pytest.skip("no chromium on PATH: install it, or set PHASELEDGER_CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_OFFLINE)


@pytest.fixture
def visit(browser):
    """A visitor, by default on a small phone. The test fails if any has a complaint at its end."""
    visitors = []

    def visitor(node, zone="UTC", screen=PHONE):
        context = browser.new_context(viewport=screen, timezone_id=zone, reduced_motion="reduce")
        visitors.append(Visitor(context, node.url))
        return visitors[-1]

    yield visitor
    complaints = [complaint for each in visitors for complaint in each.complaints]
    for each in visitors:
        each.page.context.close()
    assert complaints == []


@pytest.fixture
def playground(street):  # noqa: F811
    """Short rounds on a clock that stands still, until `finish_round` moves it."""
    settings, market, apps = PlaygroundSettings(round_seconds=120), street.market, []

    def make_app(exposure):
        apps.append(create_app(node, exposure))
        return apps[0]

    simulated = playground_of(street.directory, street.key, settings or PlaygroundSettings())
    with open_node(street.directory, street.key, None, simulated) as node, web(make_app) as served:

        def finish_round():
            market.chain.wait_until(market.round(market.round_count()).gate_closes_at)
            node.scheduler.tick()
            assert node.faults.current() == []

        node.scheduler.tick()
        served.app, served.finish_round = apps[0], finish_round
        yield served
