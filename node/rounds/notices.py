"""What members and the operator are told when a round has not gone the usual way."""

from phaseledger.node.chain import Phase
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.units import Address

OLD_RULEBOOK = (
    "This market follows rulebook 1, under which bidding can cost more than not bidding and "
    "members can take others' deposits. Once its auditors have upgraded, run "
    "`phaseledger upgrade DIR`."
)


def round_notice(ledger: Ledger, round: int) -> str | None:
    history, terms = ledger.market.history(round), ledger.terms(round)
    if history.state.phase is Phase.VOID:
        later = "is billed in a later round" if isinstance(terms, Terms2) else "is not billed"
        return f"Round {round} is void. Its bids have lapsed, and its energy {later}."
    if not isinstance(terms, Terms2):
        return None
    if terms.opens_late:
        return (
            f"Round {round} catches up on hours that no round had. It has no auction, and its "
            "energy is billed at the posted prices."
        )
    if history.book and ledger.missed_auction(history):
        return (
            f"Round {round} missed its auction, since the node was away. It has no schedule, and "
            "its energy is billed at the posted prices."
        )
    return None


def unmetered(public: PublicEvidence) -> list[Address]:
    """Bidders whose energy nothing can report. Rulebook 1 billed them as scheduled."""
    terms = public.terms
    if not isinstance(terms, Terms2) or terms.garage:
        return []
    added = {each.member for each in terms.added_meters}
    return sorted(m for m in public.orders_of if public.members.get(m) is None and m not in added)


def unmetered_words(public: PublicEvidence) -> str | None:
    if not (members := unmetered(public)):
        return None
    return (
        f"Bidders with no meter are neither billed nor paid: {', '.join(members)}. "
        "Give each one with `rotate --member MEMBER --meter-key KEY`."
    )
