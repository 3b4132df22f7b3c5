"""A new garage's keys and market. Each step can be run again, so a failed attempt is resumed."""

import os
import secrets
from contextlib import closing
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from phaseledger.contracts import NEWEST_CONTRACT
from phaseledger.node.chain import Chain, Market, Market2, deploy_market
from phaseledger.node.chain.keystore import new_key, read_keystore, write_keystore
from phaseledger.node.config.devices import SUBSTATION
from phaseledger.node.config.plan import Plan
from phaseledger.node.daemons.garage.accounts import open_accounts
from phaseledger.node.daemons.garage.house import HOUSE_KEY, KEYS, OPERATOR_KEY, PASSWORD, House
from phaseledger.node.daemons.garage.sellers import signer_of
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.node.store.garage import JOURNAL, Journal
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.consents import RoleChange
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.signing import Key
from phaseledger.settlement.terms import Role
from phaseledger.settlement.units import Address

OWN_AUDITORS, OWN_QUORUM = 3, 2
_RANDOM_PASSWORD_COST = 2**10  # Nobody guesses 256 random bits, however cheap a guess is.


@dataclass(frozen=True)
class Keys:
    """The operator, who is also the owner and the CSO, and the accounts that it keeps."""

    operator: Key
    house: House

    @property
    def parties(self) -> dict[str, Key]:
        return {
            "CSO": self.operator,
            "Grid": self.house.member("Grid"),
            "DSO": self.house.member("DSO"),
        }

    @property
    def own_panel(self) -> Panel:
        return Panel.of((key.address for key in self.house.auditors(OWN_AUDITORS)), OWN_QUORUM)


def make_keys(directory: Path, operator: Key | None, password: str | None) -> Keys:
    """Without a password, a random one is kept beside them, so that the node can start alone."""
    folder, cost = directory / KEYS, None
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if password is None:
        if not (folder / PASSWORD).exists():
            write_private(folder / PASSWORD, secrets.token_urlsafe(32) + "\n")
        password, cost = (folder / PASSWORD).read_text().strip(), _RANDOM_PASSWORD_COST
    keys = []
    for name, wanted in ((OPERATOR_KEY, operator), (HOUSE_KEY, None)):
        if (folder / name).exists():
            key = read_keystore(folder / name, password)
            if wanted and wanted.address != key.address:
                raise RefusedError(f"{folder / name} holds another key, from an earlier attempt.")
        else:
            write_keystore(folder / name, key := wanted or new_key(), password, cost)
        keys.append(key)
    return Keys(keys[0], House(keys[1].secret))


def write_private(path: Path, text: str) -> None:
    with open(
        path, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)
    ) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def deploy(chain: Chain, keys: Keys, panel: Panel, token: Address | None) -> Market:
    operator = keys.operator.address
    if chain.is_local:
        chain.give_gas([operator])
    elif not int(chain.request("eth_getBalance", operator, "latest"), 16):
        raise RefusedError(
            f"the operator's account {operator} needs the network's coin for gas. Send it some, "
            "and run the same command again."
        )
    return deploy_market(chain, keys.operator, panel, token, contract=NEWEST_CONTRACT)


def seat_everyone(
    directory: MarketDirectory, plan: Plan, keys: Keys, credit: Decimal
) -> dict[Address, str]:
    """Enrol the parties and the plan's drivers, and give each ``credit`` in test tokens."""
    market, parties = directory.market, keys.parties
    with closing(Journal(directory.path / JOURNAL)) as journal:
        substation = {parties["DSO"].address: signer_of(SUBSTATION, journal).key}
    market.enrol(
        keys.operator, {key.address: substation.get(key.address) for key in parties.values()}
    )
    for name, role in (("Grid", Role.GRID), ("DSO", Role.DSO)):
        _accept_role(market, keys.operator, parties[name], role)
    directory.state.set_names({key.address: name for name, key in parties.items()})
    drivers = open_accounts(
        plan, directory, Intake(directory, keys.operator), keys.operator, keys.house
    )
    if amount := int(credit.scaleb(market.decimals)):
        accounts = [*(key.address for key in parties.values()), *drivers]
        if market.chain.is_local:
            market.fund(keys.operator, dict.fromkeys(accounts, amount), reference="init")
        else:
            for account in accounts:
                market.deposit(keys.operator, amount, account, reference="init", mint=True)
    return drivers


def _accept_role(market: Market, operator: Key, party: Key, role: Role) -> None:
    """The operator sends it, so that the party needs no coin."""
    assert isinstance(market, Market2)
    nonce, deadline = market.membership(party.address).nonce, market.chain.now() + 86_400
    change = RoleChange(party.address, role, True, nonce, deadline=deadline)
    market.relay(operator, change.signed_by(party, market.domain))
