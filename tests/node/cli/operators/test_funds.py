"""deposit and withdraw."""

from decimal import Decimal

import pytest

from tests.node.cli.operators.desk import address


def steps(answer):
    return [each["step"] for each in answer["transactions"]]


def test_a_deposit_is_made_once_for_each_reference(desk):
    command = ("deposit", "--amount", "5.25", "--mint")
    assert steps(desk.ask(*command, "--dry-run", by="ann")) == ["mint", "approve", "deposit"]
    assert desk.ask(*command, by="ann")["free"] == "25.250000"
    again = desk.run(*command, by="ann")
    assert (again.code, "--reference" in again.out, "25.25 free" in again.out) == (0, True, True)
    assert desk.ask(*command, "--reference", "May", by="ann")["free"] == "30.500000"
    with desk.ledger() as ledger:
        assert ledger.market.wallet_balance(address("ann")) == 0


def test_anyone_deposits_for_a_member_by_name_but_not_for_a_stranger(desk):
    assert desk.ask("deposit", "--amount", 1, "--mint", "--for", "BOB")["free"] == "21.000000"
    stranger = desk.ask("deposit", "--amount", 1, "--mint", "--for", "0x" + "12" * 20, code=1)
    assert "is not a member" in stranger["error"]
    assert "holds 0" in desk.ask("deposit", "--amount", 1, by="ann", code=1)["error"]


@pytest.mark.parametrize("amount", ["0", "-1", "1,5", "1e3", "nan", "", ".", "0.0000001", "9" * 40])
def test_an_amount_is_never_guessed_or_rounded(desk, amount):
    assert "--amount" in desk.ask("deposit", f"--amount={amount}", "--mint", code=2)["error"]


def test_a_withdrawal_is_paid_at_once_when_no_round_runs_and_only_once(desk):
    assert desk.ask("withdraw", "--amount", 5, by="ann")["paid"] == "5.000000"
    assert steps(desk.ask("withdraw", "--amount", 5, by="ann")) == []
    assert desk.ask("withdraw", "--amount", 16, by="ann", code=1)["error"]
    assert desk.ask("withdraw", "--all", by="ann")["paid"] == "15.000000"
    assert steps(desk.ask("withdraw", "--all", by="ann")) == []
    desk.ask("deposit", "--amount", 15, by="ann")
    assert desk.ask("withdraw", "--all", by="ann")["paid"] == "15.000000"


def test_money_that_backs_a_bid_pays_for_it_before_it_leaves(desk):
    desk.trade()
    asked = desk.ask("withdraw", "--all", by="ann")
    assert (asked["paid"], asked["leaving"]) == ("0.000000", "20.000000")
    assert "Round 1 can still charge" in desk.ask("withdraw", by="ann", code=1)["notes"][0]
    desk.settle(desk.readings())
    desk.ask("open")
    with desk.ledger() as ledger:
        cost = -Decimal(ledger.statement(1, address("ann")).total) / 10**6
    assert round(cost) == 2
    assert Decimal(desk.ask("withdraw", by="ann")["paid"]) == 20 - cost


def test_a_member_leaves_without_the_operator_once_the_round_is_overdue(desk):
    desk.trade()
    desk.ask("withdraw", "--all", by="ann")
    desk.skip_to(desk.terms().settle_by + 1)
    left = desk.ask("withdraw", by="ann")
    assert (steps(left), Decimal(left["paid"])) == (["void", "withdraw"], 20)
