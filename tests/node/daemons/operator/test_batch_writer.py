import asyncio
import sqlite3
from contextlib import closing

from phaseledger.node.daemons.operator.batch_writer import BatchWriter
from phaseledger.node.rounds.inbox import BIDS, RejectedError
from phaseledger.settlement.receipts import Receipt


def at_once(writer, messages):
    async def send():
        return await asyncio.gather(*map(writer.accept, messages), return_exceptions=True)

    return asyncio.run(send())


def test_bids_that_arrive_together_share_a_write_and_each_gets_its_own_answer(street, monkeypatch):
    round, groups, accept_all = street.open(), [], street.intake.accept_all
    monkeypatch.setattr(
        street.intake, "accept_all", lambda g: groups.append(len(g)) or accept_all(g)
    )
    bids = [street.signed(round, "ann", "buy", 1, 0.2, nonce) for nonce in (1, 3, 2, 4, 5)]
    with closing(BatchWriter(street.intake, most_in_group=4)) as writer:
        answers = at_once(writer, bids)
    assert groups == [4, 1]
    assert isinstance(answers.pop(2), RejectedError)
    assert [receipt.bid.nonce for receipt in answers] == [1, 3, 4, 5]


def test_a_write_that_fails_gives_no_receipt_to_anyone_in_its_group(street, monkeypatch):
    round, state = street.open(), street.directory.state
    bids = [street.signed(round, name, "buy", 1, 0.2) for name in ("ann", "bob")]
    receive = state.receive

    def full_at_bob(topic, round, member, *rest):
        if member == street.address("bob"):
            raise sqlite3.OperationalError("database or disk is full")
        receive(topic, round, member, *rest)

    with closing(BatchWriter(street.intake)) as writer:
        with monkeypatch.context() as full:
            full.setattr(state, "receive", full_at_bob)
            assert [type(each) for each in at_once(writer, bids)] == [sqlite3.OperationalError] * 2
        assert state.count(BIDS, round) == 0
        assert [type(each) for each in at_once(writer, bids)] == [Receipt] * 2
