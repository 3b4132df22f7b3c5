"""Gas for a round's book and settlement, beside one transaction for each bid and each payment.

Every member bids, and pays or receives. Gas is read from receipts, so it includes calldata and
each transaction's 21,000. Time is that of posting the book and paying, with gas estimation, on
anvil (Prague) or the embedded chain; enrolling and signing are not timed. The baseline sends each
bid straight to the same contract and pays each account by an ERC-20 transfer. Its gas does not
depend on the size, so it runs at one size only. The last case reads what a node checks for a bid.
"""

from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Case

from phaseledger.node.chain import EmbeddedChain, RpcChain, Step
from phaseledger.node.chain.abi import TOKEN
from phaseledger.node.chain.sender import Call
from tests.contracts.v2.worlds import World2
from tests.node.chain.markets import START, World
from tests.support.anvil import anvil

READS = 20_000


@contextmanager
def on_anvil():
    with anvil() as url, RpcChain(url) as chain:
        yield chain


@contextmanager
def embedded():
    with TemporaryDirectory() as folder, EmbeddedChain(Path(folder, "c"), lambda: START) as chain:
        yield chain


def batched(open_chain, size, watch, kind=World2):
    with open_chain() as chain:
        world = kind(chain, size)
        world.open()
        bids = world.book()
        world.close_gate()
        with watch():
            sent = world.post(bids)
        outcome = world.outcome()
        with watch():
            sent += world.pay(outcome)
        history = world.market.history(1)
    return {
        "gas a bid": f"{history.gas_per_bid:,}",
        "gas an account": f"{history.gas_per_account:,}",
        "transactions": len(sent),
        "most gas in one": f"{max(each.gas for each in sent):,}",
        "most calldata in one": f"{max(each.size_bytes for each in sent):,} B",
    }


def by_phone(size, watch):
    """The dearest kind of order: a standing one, signed by a device key."""
    with on_anvil() as chain:
        world = World2(chain, size)
        bids = [world.standing(m, world.device(m, f"phone of {m.address}")) for m in world.members]
        world.open()
        world.close_gate()
        with watch():
            world.post(bids)
        return {"gas a bid": f"{world.market.history(1).gas_per_bid:,}"}


def one_by_one(size, watch):
    with on_anvil() as chain:
        world = World2(chain, size)
        market, payer = world.market, world.operator
        chain.give_gas(member.address for member in world.members)
        market.mint(payer, payer.address, 10**12)
        world.open()
        bids, bid_gas, payment_gas = world.book(), 0, 0
        with watch():
            for member, bid in zip(world.members, bids, strict=True):
                transfer = Call(
                    Step.PAY, market.token, TOKEN.encode("transfer", member.address, 10**6)
                )
                bid_gas += market.send_direct(member, bid)[0].gas
                payment_gas += world.send(payer, transfer)[0].gas
    return {
        "gas a bid": f"{bid_gas // size:,}",
        "gas an account": f"{payment_gas // size:,}",
        "transactions": 2 * size,
    }


def reads(watch):
    with embedded() as chain:
        world = World2(chain, 270)
        market, round = world.market, world.open()
        with watch():
            passed = sum(
                member.address in market.members(round)
                and chain.now() < market.round(round).gate_closes_at
                and market.account(member.address).chargeable_by(round) > 0
                for member in (world.members[n % 270] for n in range(READS))
            )
    return {"bids a second": f"{passed / watch.seconds:,.0f}"}


CASES = [
    Case("270 bids and accounts", "Phaseledger, embedded chain", partial(batched, embedded, 270)),
    Case("270 bids and accounts", "Phaseledger on anvil", partial(batched, on_anvil, 270)),
    Case(
        "270 bids and accounts", "contract 1, on anvil", partial(batched, on_anvil, 270, kind=World)
    ),
    Case("100 standing orders by device keys", "Phaseledger on anvil", partial(by_phone, 100)),
    Case("270 bids and accounts", "one transaction each, on anvil", partial(one_by_one, 270)),
    Case("2,700 bids and accounts", "Phaseledger on anvil", partial(batched, on_anvil, 2700)),
    Case("10,000 bids and accounts", "Phaseledger on anvil", partial(batched, on_anvil, 10_000)),
    Case("Member, gate and funds of 20,000 bids", "Phaseledger, embedded chain", reads),
]
