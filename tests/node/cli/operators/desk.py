"""An operator's desk: a market directory that is worked through the commands alone."""

from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal

from phaseledger.node.formats.record_files import Envelope, write_record
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.simulation.delivery import Vehicle, deliver
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.store.directory import open_market
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.messages import Cancellation, SignedBid

PARTIES = SimulatedParties.of(1)
DRIVERS = {name: throwaway_actor(1, name) for name in ("ann", "bob", "cat", "dan")}
ACTORS = DRIVERS | {
    actor.name: actor for actor in (PARTIES.cso, PARTIES.grid, PARTIES.dso, *PARTIES.auditors)
}
DEPOSITS = dict.fromkeys(DRIVERS, 20) | dict.fromkeys(("CSO", "Grid", "DSO"), 1000)

PLAN = """\
timezone = "UTC"
simulated = true
[period]
slot = "1 h"
slots = 4
[deadlines]
bidding = "1 h"
[site]
load_kw = [9, 5, 1]
[tariffs]
import_price = 0.30
export_price = 0.10
"""
REAL_PLAN = PLAN.replace("simulated = true\n", "")


def address(name):
    return ACTORS[name].address


def furnish(path, chain, rpc=None, contract=2):
    """Deploy a market with four drivers, and give everyone a deposit."""
    with PARTIES.new_market(path, chain, rpc, contract=contract) as directory:
        market = directory.market
        market.enrol(
            PARTIES.cso.key, {actor.address: actor.meter.key for actor in DRIVERS.values()}
        )
        directory.state.set_names({actor.address: actor.name for actor in DRIVERS.values()})
        deposits = {address(name): amount * 10**6 for name, amount in DEPOSITS.items()}
        market.fund(PARTIES.cso.key, deposits, reference="start")
    (path / "plan.toml").write_text(PLAN)


class Desk:
    def __init__(self, cli, monkeypatch, path):
        self.cli, self.monkeypatch, self.path = cli, monkeypatch, path
        self.files = path.parent / "files"

    def run(self, command, *words, by=None):
        """A command on this market, with the throwaway operator's key or that of `by`."""
        with self.monkeypatch.context() as patch:
            if by:
                patch.setenv("PHASELEDGER_KEY", ACTORS[by].key.secret.hex())
            return self.cli(command, self.path, *words)

    def ask(self, command, *words, by=None, code=0):
        outcome = self.run(command, *words, "--json", by=by)
        assert outcome.code == code, outcome.err + outcome.out
        return outcome.json

    @contextmanager
    def ledger(self, read_only=True):
        with open_market(self.path, read_only=read_only) as opened:
            yield Ledger(opened.market, opened.records)

    def terms(self, round=1):
        with self.ledger() as ledger:
            return ledger.terms(round)

    def skip_to(self, moment):
        with self.ledger(read_only=False) as ledger:
            ledger.market.chain.wait_until(moment)

    def block(self):
        return self.ask("status")["block"]

    def balances(self):
        accounts = self.ask("status")["accounts"]
        return {a["name"]: Decimal(a["free"]) + Decimal(a["leaving"]) for a in accounts}

    def next_steps(self):
        return [(step["command"], step["round"]) for step in self.ask("status")["next"]]

    def send(self, name, message, signer=None):
        """Sign a message and write it to a file in the folder `messages`."""
        with self.ledger() as ledger:
            signed = message.signed_by(ACTORS[signer or name].key, ledger.market.domain)
        path = self.files / "messages" / f"{name}-{signed.hash[2:8]}.json"
        write_record(path, Envelope.of(signed))
        return path

    def bid(self, name, side, kwh, price, nonce=0, round=1, signer=None, **changes):
        slots = self.terms(round).site.slots
        micro = int(Decimal(str(price)) * 10**6)
        bid = Bid(address(name), Side(side), kwh * 1000, micro, slots.start, slots.end, 7000)
        return self.send(name, SignedBid(round, replace(bid, **changes), nonce), signer)

    def cancel(self, name, nonce, round=1):
        return self.send(name, Cancellation(round, address(name), nonce))

    def trade(self):
        """Open and close round 1, in which Ann buys 10 kWh from Bob at 0.20."""
        self.ask("open")
        bids = self.bid("ann", "buy", 10, 0.25), self.bid("bob", "sell", 10, 0.15)
        return self.ask("close", *bids, "--wait")

    def readings(self, round=1, without=()):
        """Write what the bidders' meters sign, and return the folder."""
        with self.ledger() as ledger:
            public = ledger.public_evidence(round)
        vehicles = [
            Vehicle(actor, public.bids[actor.address].side, planned.phase, planned.energy_wh)
            for actor in DRIVERS.values()
            if (planned := public.schedule.assignments.get(actor.address))
        ]
        signed = deliver(public.domain, public.terms, vehicles, {}, {}, 1).readings
        folder = self.files / f"readings-{round}"
        for actor in (vehicle.actor for vehicle in vehicles):
            if actor.name not in without:
                write_record(folder / f"{actor.name}.json", signed[actor.address])
        return folder

    def sign(self, result, auditor):
        path = self.files / f"{result[2:8]}-{auditor}.json"
        self.ask("audit", "--result", result, "--sign", path, by=f"Auditor {auditor}")
        return path

    def settle(self, *files, options=()):
        result = self.ask("settle", *files, code=1)["result"]
        return self.ask("settle", self.sign(result, 1), self.sign(result, 2), *options)
