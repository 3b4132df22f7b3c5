"""A round's charts as images, since their inline styles would break the pages' policy."""

import threading
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import KnownRound, charge
from phaseledger.node.api.views import Views
from phaseledger.node.rounds.summary import site_loads
from phaseledger.settlement.evidence import PublicEvidence

Name = Literal["curves", "phases"]

CHARTS_KEPT = 128
DRAWING_COST = 100  # In requests, against the caller's rate.

# Inches. At this width the lettering is still over 10 px on a screen of 360 px.
_CURVES_SIZE, _PHASES_SIZE = (4.1, 3.3), (4.1, 4.0)
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
    "X-Content-Type-Options": "nosniff",
}


def charts_router(views: Views) -> APIRouter:
    router = APIRouter()
    drawing = threading.Lock()

    @lru_cache(CHARTS_KEPT)
    def drawn(round: int, name: Name, schedules: int) -> str:
        """A book never changes, and the phases change only with a further schedule."""
        public = views.public_evidence(round)
        assert public is not None
        return _draw(public, name)

    # A plain function, so that FastAPI runs it on a thread.
    @router.get("/web/rounds/{round}/{name}.svg")
    def get_chart(round: KnownRound, name: Name, request: Request) -> Response:
        public = views.public_evidence(round)
        if public is None or (name == "phases" and not public.schedules):
            raise HTTPException(404, f"Round {round} has no such chart yet.")
        # Those who ask at the same moment wait for one drawing.
        with drawing:
            misses = drawn.cache_info().misses
            svg = drawn(round, name, len(public.schedules) if name == "phases" else 0)
            if drawn.cache_info().misses > misses:
                charge(request, DRAWING_COST)
        return Response(svg, headers=_HEADERS, media_type="image/svg+xml")

    return router


def _draw(public: PublicEvidence, name: Name) -> str:
    # Matplotlib is slow to import, which a node that nobody browses is spared.
    from phaseledger.node.reports.round.charts import curves_picture, phases_picture

    if name == "curves":
        return curves_picture(list(public.bids.values()), public.clearing, _CURVES_SIZE).svg
    slots, zone = public.terms.site.slots, ZoneInfo(public.terms.timezone)
    return phases_picture(slots, zone, *site_loads(public), _PHASES_SIZE).svg
