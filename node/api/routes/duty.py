"""The operator on duty: signing its browser in, its rounds, and what needs a person."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import Field
from starlette.exceptions import HTTPException

from phaseledger.node.api.context import (
    AnyCaseAddress,
    ForOperator,
    TheNode,
    TheViews,
    charge,
)
from phaseledger.node.api.views import Views, moment
from phaseledger.node.chain import Phase
from phaseledger.node.client import operator_models as models
from phaseledger.node.client.models import Model
from phaseledger.node.daemons.operator.browsers import Browsers
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.reports.wording import money
from phaseledger.node.rounds.steps import next_step

GUESSING_COST = 20  # In requests, against the caller's rate.
ENDED_ROUNDS_SHOWN = 3
LOW_GAS = 10_000_000  # Enough for some ten rounds of a small garage.

router = APIRouter(prefix="/v1", tags=["Operating"])


def browsers_of(node: Node) -> Browsers:
    return Browsers(node.directory.state, node.operator)


class BrowserRequest(Model):
    """A code from `phaseledger sign-in`, and the address of a key that the browser has made."""

    code: Annotated[str, Field(pattern="^[0-9A-Za-z_-]{1,64}$")]
    key: AnyCaseAddress


@router.post("/operator/browsers")
def add_browser(asked: BrowserRequest, node: TheNode, request: Request) -> models.BrowserPass:
    """The key may then sign the operator's challenges."""
    charge(request, GUESSING_COST)
    if (taken := browsers_of(node).redeem(asked.code, asked.key)) is None:
        raise HTTPException(403, "This link has been used, or has run out. Make another.")
    return models.BrowserPass(expires_at=moment(taken.expires_at))


@router.delete("/operator/browsers/{key}", status_code=204, dependencies=ForOperator)
def remove_browser(key: AnyCaseAddress, node: TheNode) -> None:
    browsers_of(node).end(key)


@router.get("/operator/duty", dependencies=ForOperator)
def get_duty(node: TheNode, views: TheViews) -> models.DutyView:
    """The garage's troubles are in `/v1/garage`, and the node's own in `/healthz`."""
    running = node.ledger.running()
    recent = node.ledger.rounds()[-(len(running) + ENDED_ROUNDS_SHOWN) :]
    rounds = [_round(node, views, number) for number in sorted({*running, *recent}, reverse=True)]
    concerns = [*_of_rounds(node, rounds), *_of_money(node)]
    return models.DutyView(concerns=concerns, rounds=rounds)


def _round(node: Node, views: Views, round: int) -> models.RoundOnDuty:
    history, proposed = node.market.history(round), node.scheduler.proposed(round)
    result = history.outcome.result_hash if history.outcome else proposed
    auditors = []
    for auditor in history.state.panel.auditors:
        verdict, standing = node.scheduler.verdicts.of(round, auditor), "silent"
        if auditor in history.attesters:
            standing = "signed"
        elif verdict and not verdict.outcome_hash:
            standing = "refused"
        elif verdict:
            standing = "signed" if verdict.result_hash == result else "signed-another"
        findings = list(verdict.findings) if verdict else []
        auditors.append({"auditor": auditor, "standing": standing, "findings": findings})
    step = next_step(node.ledger, round, node.directory.state, unattended=True)
    return models.RoundOnDuty(
        **dict(views.summary(round)),
        waits_for="" if history.state.phase.ended else step.reason,
        quorum=history.state.panel.quorum,
        auditors=[models.AuditorStanding.model_validate(each) for each in auditors],
    )


def _of_rounds(node: Node, rounds: list[models.RoundOnDuty]) -> Iterator[models.Concern]:
    now = node.market.chain.now()
    for each in rounds:
        state = node.market.round(each.round)
        if state.phase not in (Phase.OPEN, Phase.CLEARED):
            continue
        refusals = [auditor for auditor in each.auditors if auditor.standing == "refused"]
        if refusals:
            why = next(iter(refusals[0].findings), "no reason was given")
            detail = f"{len(refusals)} of its auditors will not sign it: {why}"
            yield models.Concern(detail=detail, round=each.round)
        # Half the time from the readings to the deadline is far more than auditors need.
        if now > (each.readings_due_at.timestamp() + state.settle_by) / 2:
            late = "It is past its deadline" if now > state.settle_by else "It is still not paid"
            yield models.Concern(detail=f"{late}: {each.waits_for}", round=each.round)


def _of_money(node: Node) -> Iterator[models.Concern]:
    market, chain, names = node.market, node.market.chain, node.directory.state.names()
    for account, owed in node.ledger.carry_before(market.round_count() + 1).arrears.items():
        if (short := owed - market.account(account).free) > 0:
            detail = f"The deposit is {money(short, market.decimals)} short of what is owed."
            yield models.Concern(detail=detail, account=account, name=names.get(account, ""))
    if not chain.is_local:
        held = int(chain.request("eth_getBalance", node.operator, "latest"), 16)
        if held < LOW_GAS * int(chain.request("eth_gasPrice"), 16):
            yield models.Concern(
                detail=f"The operator is low on gas. Send some to {node.operator}."
            )
