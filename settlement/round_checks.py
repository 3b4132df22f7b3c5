"""Rules on a round as a whole, which the operator obeys and auditors check."""

from collections.abc import Collection, Iterator
from dataclasses import asdict
from itertools import zip_longest

from phaseledger.settlement.statements import Line, Statement
from phaseledger.settlement.terms import Parties, Role, Terms
from phaseledger.settlement.units import Address, scaled
from phaseledger.settlement.versions import RULEBOOKS


def check_terms(terms: Terms, members: Collection[Address], token_decimals: int) -> list[str]:
    """Why no round can run on these terms."""
    faults, slots = [], terms.site.slots
    if terms.rulebook not in RULEBOOKS:
        known = " and ".join(map(str, RULEBOOKS))
        faults.append(f"it follows rulebook {terms.rulebook}, and this release knows {known}")
    elif type(terms) is not RULEBOOKS[terms.rulebook].terms:
        faults.append(f"its terms are not in the format of rulebook {terms.rulebook}")
    if terms.token_decimals != token_decimals:
        faults.append(f"it has {terms.token_decimals} decimals, and the token {token_decimals}")
    for role, account in asdict(terms.parties).items():
        if account not in members:
            faults.append(f"its {role} account {account} is not a member")
    if not terms.gate_closes_at <= terms.readings_due_at < terms.settle_by:
        faults.append("its gate, readings and settlement deadlines are out of order")
    if terms.rulebook == 1 and not terms.simulated and terms.gate_closes_at > slots.start:
        faults.append("its gate closes after delivery begins")
    if not terms.simulated and terms.readings_due_at < slots.end:
        faults.append("its readings are due before delivery ends")
    return faults


def check_consent(
    parties: Parties, accepted: Collection[tuple[Address, Role]], opener: Address
) -> list[str]:
    """A party is billed without bidding, so it must have agreed. Opening the round is agreeing."""
    return [
        f"its {role} account {account} has not accepted that role"
        for role in Role
        if (account := getattr(parties, role)) != opener and (account, role) not in accepted
    ]


def last_moment_to_plan(terms: Terms, from_slot: int) -> int:
    """A real schedule is on chain before its first slot is over, so it cannot rewrite the past."""
    return terms.settle_by if terms.simulated else terms.site.slots.start_of(from_slot + 1)


def statement_differences(stated: Statement, due: Statement, token_decimals: int) -> Iterator[str]:
    """How the operator's statement differs from the recomputed one."""

    def described(line: Line | None) -> str:
        if line is None:
            return "no line"
        energy = "" if line.energy_wh is None else f" for {line.energy_wh} Wh"
        price = "" if line.price_micro is None else f" at {scaled(line.price_micro, 6):f}"
        corrects = "" if line.corrects_round is None else f" (round {line.corrects_round})"
        return f"{line.item} {scaled(line.amount, token_decimals):f}{energy}{price}{corrects}"

    if type(stated) is not type(due):
        yield "it is in another rulebook's format"
        return
    for said, found in zip_longest(stated.lines, due.lines):
        if said != found:
            yield f"it has {described(said)}, where the rules give {described(found)}"
    for name, value in vars(due).items():
        if name != "lines" and (said_value := getattr(stated, name)) != value:
            yield f"its {name} is {said_value}, where the rules give {value}"
