"""The contracts' errors as sentences."""

import eth_abi.abi
from eth_abi.exceptions import DecodingError

from phaseledger.node.chain.abi import MARKET, PERMIT_TOKEN, TOKEN, Fields
from phaseledger.node.chain.state import PHASES
from phaseledger.node.chain.v2.parts import COUNCIL, PART_ABIS
from phaseledger.settlement.hashing import to_hex
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import kilo, per_kwh

_STANDARD_ERROR = bytes.fromhex("08c379a0")
_LAST_ISO_TIME = 253_402_300_799
# Those whose errors are known. An error is found by its selector, and its sentence by its name.
ABIS = [MARKET, TOKEN, COUNCIL, *PART_ABIS, PERMIT_TOKEN]

SENTENCES = {
    "AlreadyEnrolled": "{member} is enrolled already.",
    "BadLength": "A list of {length} bytes or entries does not have the length that it needs.",
    "BadPanel": "A quorum of {quorum} among {auditors} auditors is impossible.",
    "BadPayment": "The payment to member number {number} is a stranger's, a repeat or too large.",
    "BadRecipient": "Money cannot be paid out to {to}.",
    "BadSignature": "A message in the name of {member} lacks that member's signature for this "
    "market, or was signed for another round or nonce.",
    "BadSlots": "A round cannot have {count} slots of {length} s, or end after 2105.",
    "BadTimetable": "It is {time} on chain, the gate would close at {gateClosesAt}, and the "
    "deadline would be {settleBy}. They must follow in that order, within 30 days.",
    "BeyondStandingOrder": "The bid is more than the standing order of {member} allows.",
    "DepositsFull": "The market cannot hold that many tokens.",
    "DeputyPosts": "The auditors have named {deputy} to post in round {round}.",
    "DeviceUsed": "{key} is the account's own key, or has been a device key of it. Make a new one.",
    "DirectBidsDropped": "The book leaves out {dropped} of the bids sent straight to the contract.",
    "EarlierRoundRunning": "Round {round} must be settled or voided first.",
    "ERC20InsufficientAllowance": "The market may take {allowance} base units, not {needed}.",
    "ERC20InsufficientBalance": "{sender} holds {balance} base units and needs {needed}.",
    "ERC2612ExpiredSignature": "The permit ran out at {deadline}. Sign again.",
    "ERC2612InvalidSigner": "The permit is not signed by {owner} for this amount and deadline.",
    "Expired": "The signature ran out at {deadline}. Sign again.",
    "FeeOnTransfer": "The token delivered {received} of {sent} base units. A token that takes a "
    "fee on transfer cannot be used.",
    "GateClosed": "The gate of round {round} closed at {gateClosesAt}.",
    "GateOpen": "The gate of round {round} is open until {gateClosesAt}.",
    "KeyNotProposed": "The operator has not proposed that meter key for {member}.",
    "KeysLost": "The auditors' keys are lost, so no round opens until the new panel sits at "
    "{sitsFrom}.",
    "MalformedBid": "The bid of {member} has a field out of range.",
    "MemoUsed": "A transfer with this reference has been made already.",
    "NonceTooHigh": "A standing order's nonce cannot pass the clock, as {nonce} does.",
    "NoQuorum": "The quorum is {quorum} auditors, and {signatures} signed.",
    "NoSuchDevice": "{key} is not a device key of this account.",
    "NotAMember": "{account} is not a member, or was enrolled only after the round's gate closed.",
    "NotAnAuditor": "A signature is not an auditor's for this content: it recovers to {signer}.",
    "NotAscending": "{account} stands twice or out of order.",
    "NothingToClaim": "{member} has nothing to claim yet.",
    "NotOperator": "{sender} is not the market's operator.",
    "NotOverdue": "Until {settleBy} only the operator can void round {round}.",
    "NotThePart": "{sender} is not the part of the market that may call this.",
    "NotYourBid": "Only {member} can send its own bid to the contract.",
    "NotZeroSum": "The payments sum to {sum} base units, not to zero.",
    "OffersAreFinal": "The offers of round {round} are final.",
    "Overdraft": "{member} has {available} base units available and would need {amount}.",
    "Overdrawn": "Member number {number} lacks {missing} base units for its payment.",
    "OwnableUnauthorizedAccount": "{account} is not the market's owner or its named successor.",
    "PartNotCreated": "Part {index} of the market could not be created, as when gas runs out.",
    "PriceDoesNotClear": "The book does not clear at {price}.",
    "SafeERC20FailedOperation": "The token {token} refused the transfer.",
    "StaleTranscript": "The auditors signed another history than the round now has, as happens "
    "when something is posted after they sign. Ask them again.",
    "Superseded": "A message of {member} with nonce {nonce} is superseded by one with nonce "
    "{standingNonce} that was sent straight to the contract.",
    "Suspended": "{member} is suspended. It can withdraw, and cannot bid.",
    "TooManyRequests": "{member} has four withdrawals waiting. Claim one, or wait until it is due.",
    "TooManyRounds": "Too many rounds are running. Settle or void round {oldest} first.",
    "Undeliverable": "The bid is for {energyWh} kWh, and its stay can deliver {capacityWh} kWh.",
    "UnsupportedDecimals": "The token has {decimals} decimals. Use one with 6 or 18.",
    "VoidNeedsQuorum": "Until {anyoneAfter} round {round} is voided only by a quorum of its "
    "auditors, or by the operator before delivery begins.",
    "WrongChunk": "The chunk at {offset} does not continue what was posted before.",
    "WrongPanel": "These are not the auditors of panel {number}.",
    "WrongPart": "This is not the code of the market's part {index}.",
    "WrongPayments": "These payments are not chunk {index} of what the auditors signed.",
    "WrongPhase": "That cannot be done now: round {round} is {phase}.",
    "WrongPrice": "The price {claimed} is not the auction's: it is not the midpoint, "
    "{midpoint}, of the prices that bound it.",
    "WrongRoot": "The book's root is {computed}, not {claimed}.",
    "WrongRound": "The next round is {next}, not {round}.",
    "WrongVolume": "The book clears {clearedWh} kWh at that price, not {claimedWh} kWh.",
    "ZeroAddress": "The zero address can have no part in a market.",
}


def explain(data: bytes) -> str:
    """What a revert's bytes say."""
    if found := next(filter(None, (abi.error(data) for abi in ABIS)), None):
        name, fields = found
        shown = {field: _shown(field, fields) for field in fields}
        if name in SENTENCES:
            return SENTENCES[name].format(**shown)
        return f"The contract refused with {name}({', '.join(shown.values())})."
    if data[:4] == _STANDARD_ERROR:
        try:
            [reason] = eth_abi.abi.decode(["string"], data[4:])
            return f"The token or the contract refused: {reason[:200]!r}."
        except (DecodingError, UnicodeDecodeError):
            pass
    return f"The contract refused and gave no known reason ({to_hex(data[:36])})."


def _shown(name: str, fields: Fields) -> str:
    value = fields[name]
    if isinstance(value, bytes):
        return to_hex(value)
    if name in ("gateClosesAt", "settleBy", "time", "deadline", "sitsFrom", "anyoneAfter"):
        return iso_time(min(value, _LAST_ISO_TIME))
    if name in ("price", "claimed", "midpoint"):
        return str(per_kwh(value))
    if name == "phase":
        return PHASES.get(value, "not opened yet")
    return str(kilo(value) if name.endswith("Wh") else value)
