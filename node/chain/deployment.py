"""Putting a new market on a chain."""

import logging

from phaseledger.contracts import MARKETS
from phaseledger.node.chain.abi import MARKET, TOKEN, Abi, created_address
from phaseledger.node.chain.base import Chain, RpcError
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.dry_run import NoSimulationError, dry_run_calls
from phaseledger.node.chain.erc20 import Token
from phaseledger.node.chain.gas import estimate
from phaseledger.node.chain.market import Market
from phaseledger.node.chain.origin import recent_creations
from phaseledger.node.chain.plans import needs_contract_2
from phaseledger.node.chain.sender import submit
from phaseledger.node.chain.state import Sent, Step, Transaction
from phaseledger.node.chain.v2 import deployment as second
from phaseledger.node.chain.v2.parts import COUNCIL, PART_ABIS
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.signing import Key, parse_address
from phaseledger.settlement.units import Address

DECIMALS = (6, 18)
# Code that answers 6 to any call, which is all that the market's constructor asks of a token.
_STAND_IN_TOKEN = "0x600660005260206000f3"
_WITHOUT_CONSTRUCTORS = (
    "warning: this node cannot run a constructor before the contracts that it needs exist. "
    "Its work is left out of the figure, which is a few per cent low."
)

_log = logging.getLogger(__name__)


def deploy_market(
    chain: Chain,
    owner: Key,
    panel: Panel,
    token: Address | None = None,
    decimals: int = 6,
    *,
    contract: int = 1,
    predecessor: Address | None = None,
) -> Market:
    """Deploy on ``token``, or on a new test token of ``decimals``. The owner is the first operator.

    If the key's last transaction deployed this very market, that one is returned. On
    ``contract`` 2 it may continue a ``predecessor``.
    """
    token = _checked(chain, token, decimals, contract, predecessor)
    if contract == 2:
        found: list[Address] = []

        def plan() -> list[Call]:
            market, calls = second.plan(chain, owner.address, panel, token, decimals, predecessor)
            found.append(market)
            return calls

        submit(chain, owner, plan)
        return Market.attach(chain, found[-1])
    submit(chain, owner, lambda: _plan(chain, owner.address, panel, token, decimals))
    return Market.attach(chain, created_address(owner.address, chain.nonce(owner.address) - 1))


def dry_run_deployment(
    chain: Chain,
    owner: Key,
    panel: Panel,
    token: Address | None = None,
    decimals: int = 6,
    *,
    contract: int = 1,
    predecessor: Address | None = None,
) -> Sent:
    """The dry run of ``deploy_market``."""
    sender, token = owner.address, _checked(chain, token, decimals, contract, predecessor)
    if contract == 2:
        _, calls = second.plan(chain, sender, panel, token, decimals, predecessor)
        return _dry_run_of_parts(chain, sender, calls)
    calls = _plan(chain, sender, panel, token, decimals)
    try:
        return dry_run_calls(chain, sender, calls)
    except NoSimulationError:  # anvil, for one, simulates no creations.
        nonce = chain.nonce(sender)
        after_token = {
            sender: {"nonce": hex(nonce + 1)},
            created_address(sender, nonce): {"code": _STAND_IN_TOKEN},
        }
        try:
            gas = estimate(chain, sender, calls[1], chain.head_tag(), after_token)
        except RpcError:  # And Hardhat overrides no state in an estimate.
            _log.warning(_WITHOUT_CONSTRUCTORS)
            gas = gas_to_store(chain, sender, MARKET, calls[1])
        return *dry_run_calls(chain, sender, calls[:1]), Transaction(
            Step.DEPLOY, len(calls[1].data), gas
        )


def gas_to_store(chain: Chain, sender: Address, abi: Abi, creation: Call) -> int:
    """The gas of a creation without its constructor's work, for one that cannot run yet."""
    # PUSH2 size, PUSH0, RETURN: code of the same size, from calldata of the same size.
    returning = b"\x61" + len(abi.compiled.deployed_bytecode).to_bytes(2) + b"\x5f\xf3"
    stand_in = Call(creation.step, None, returning + creation.data[len(returning) :])
    return estimate(chain, sender, stand_in, chain.head_tag())


def _dry_run_of_parts(chain: Chain, sender: Address, calls: list[Call]) -> Sent:
    try:
        return dry_run_calls(chain, sender, calls)
    except NoSimulationError:
        _log.warning(_WITHOUT_CONSTRUCTORS)
        later = zip(calls[1:], [COUNCIL, *PART_ABIS][1 - len(calls) :], strict=True)
        stored = ((call, gas_to_store(chain, sender, abi, call)) for call, abi in later)
        rest = (Transaction(Step.DEPLOY, len(call.data), gas) for call, gas in stored)
        return *dry_run_calls(chain, sender, calls[:1]), *rest


def _checked(
    chain: Chain, token: Address | None, decimals: int, contract: int, predecessor: Address | None
) -> Address | None:
    if contract not in MARKETS:
        raise InputError(f"there is no contract {contract}", "Give 1 or 2.")
    if predecessor and contract == 1:
        raise needs_contract_2("Continuing a market")
    token = None if token is None else parse_address(token)
    if (found := Token(chain, token).decimals() if token else decimals) not in DECIMALS:
        raise RefusedError(f"A token with {found} decimals cannot be used. Use one with 6 or 18.")
    return token


def _plan(
    chain: Chain, owner: Address, panel: Panel, token: Address | None, decimals: int
) -> list[Call]:
    def suits(address: Address) -> bool:
        if token:
            return address == token
        return (
            Token(chain, address).is_test_token() and Token(chain, address).decimals() == decimals
        )

    def market_on(address: Address) -> Call:
        return Call(Step.DEPLOY, None, MARKET.creation(address, panel.auditors, panel.quorum))

    nonce = chain.nonce(owner)
    # A test token may be followed by a market's creation that failed.
    used, last, code = next(recent_creations(chain, owner), (None, None, b""))
    if last and used == nonce - 1 and MARKET.compiled.is_deployed_as(code):
        market = Market.attach(chain, last)
        if suits(market.token) and market.panel() == panel:
            return []
    if token:
        return [market_on(token)]
    if last and suits(last):
        return [market_on(last)]
    return [
        Call(Step.DEPLOY, None, TOKEN.creation(decimals)),
        market_on(created_address(owner, nonce)),
    ]
