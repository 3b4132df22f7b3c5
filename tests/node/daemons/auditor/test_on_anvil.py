"""An operator and three auditors, each a process with its own key and store."""

from contextlib import ExitStack

import httpx
import psutil

from phaseledger.node.chain import RpcChain, deploy_market
from phaseledger.node.client import Client
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.store.directory import adopt_market
from phaseledger.settlement.attestation import Panel
from tests.node.daemons.auditor.cheating import overcharge
from tests.support.anvil import anvil
from tests.support.nodes import eventually, is_alive, served
from tests.support.street import Street


def real_market(stack, path, rpc):
    """Its directory has no seed, so nothing signs but what is given a key."""
    parties, chain = SimulatedParties.of(7), stack.enter_context(RpcChain(rpc))
    chain.give_gas([parties.cso.address])
    market = deploy_market(
        chain, parties.cso.key, Panel.of((a.address for a in parties.auditors), 2)
    )
    market.enrol(parties.cso.key, dict.fromkeys(vars(parties.addresses).values()))
    return Street(stack.enter_context(adopt_market(path, market, rpc)), parties, 20, 1000)


def verdicts(url, round):
    return httpx.get(f"{url}/v1/rounds/{round}/verdicts", trust_env=False, timeout=120).json()


def test_a_round_settles_with_one_auditor_down_and_an_altered_statement_is_refused(
    tmp_path, cli, monkeypatch
):
    with ExitStack() as stack:
        rpc = stack.enter_context(anvil())
        street = real_market(stack, tmp_path / "market", rpc)
        chain, ann = street.market.chain, street.address("ann")
        operator = stack.enter_context(served("serve", tmp_path / "market", key=street.key))
        where = ("--rpc", rpc, "--market", street.market.address)

        def start(seat):
            words = ("auditor", tmp_path / f"auditor {seat}", *where, "--node", operator.url)
            return stack.enter_context(served(*words, key=street.parties.auditors[seat].key))

        auditors = [start(0), start(1)]
        client = stack.enter_context(Client(operator.url))

        def traded():
            round = street.open()
            eventually(lambda: client.market().bidding_round == round)
            client.send(street.signed(round, "ann", "buy", 10, 0.25))
            client.send(street.signed(round, "bob", "sell", 10, 0.15))
            chain.wait_until(street.market.round(round).gate_closes_at)
            eventually(lambda: client.round(round).schedule_hashes)
            for reading in street.readings(round).values():
                client.report(reading)
            return round

        chain.wait_until(street.ledger.terms(traded()).readings_due_at)
        eventually(lambda: client.round(1).stage == "settled")
        assert set(client.round(1).attesters) == {a.address for a in street.parties.auditors[:2]}
        balances = street.balances()
        assert 17 * 10**6 < balances["ann"] < 19 * 10**6

        # The operator bills round 2 itself, before its node would, and alters a statement.
        auditors.append(start(2))
        traded()
        with street.directory.state.transaction():
            street.operator.post_readings(2, print)
            street.operator.propose(2)
            altered = overcharge(street.directory, 2, ann, street.key.address)
        eventually(lambda: len(verdicts(operator.url, 2)) == 3)
        for auditor in auditors:
            [verdict] = verdicts(auditor.url, 2)
            assert verdict["outcome_hash"] is None
            assert any(altered in finding for finding in verdict["findings"])
            assert verdict in verdicts(operator.url, 2)
        assert street.balances() == balances
        # Its node, which is honest, answers the refusal with the true bill.
        chain.wait_until(street.ledger.terms(2).readings_due_at)
        eventually(lambda: client.round(2).stage == "settled")
        assert street.ledger.result(2).statements[ann] != altered

        eventually(lambda: verdicts(auditors[2].url, 1))
        eventually(lambda: verdicts(auditors[2].url, 2)[0]["outcome_hash"])
        workers = psutil.Process(operator.process.pid).children()
        operator.process.kill()
        eventually(lambda: workers and not any(map(is_alive, workers)))
        public = cli("audit", *where, "--node", auditors[2].url, "--json").json
        assert (public["ok"], len(public["unchecked"])) == (True, 2)
        monkeypatch.setenv("PHASELEDGER_KEY", street.parties.auditors[0].key.secret.hex())
        whole = cli("audit", *where, "--node", auditors[2].url, "--json").json
        assert (whole["ok"], whole["unchecked"], whole["rounds"][0]["recomputed"]) == (
            True,
            [],
            True,
        )
