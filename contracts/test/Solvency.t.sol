// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Accounts} from "../src/Accounts.sol";
import {Rounds} from "../src/Rounds.sol";
import {Settlement} from "../src/Settlement.sol";
import {Harness} from "./Harness.sol";

/// @dev Members, an operator and auditors who sign anything, acting in any order. Each settlement has two chunks.
contract Crowd is Harness {
    uint256 public constant MEMBERS = 4;

    uint256 public deposited;
    uint256 public roundsPaid;
    // What the chunk that is still unapplied will add to the deposits.
    int256 public unapplied;

    bytes[] private _chunks;
    int256 private _firstChunkSum;
    uint32 private _halfChecked;

    constructor() {
        _start(_testToken(18), MEMBERS);
    }

    function deposit(uint8 who, uint64 amount) external {
        _deposit(_members[who % MEMBERS], amount);
        deposited += amount;
    }

    function withdraw(uint8 who, uint8 share) external {
        address member = _members[who % MEMBERS];
        uint128 amount = market.accountOf(member).free * share / 255;
        VM.prank(member);
        market.withdraw(amount, 0);
    }

    function claim(uint8 who) public {
        VM.prank(_members[who % MEMBERS]);
        try market.claim() {} catch {}
    }

    function open() external {
        if (market.roundCount() < market.endedThrough() + 3) _clearEmpty(_open());
    }

    function void(uint8 which) external {
        try market.voidRound(market.endedThrough() + 1 + which % 8) {} catch {}
    }

    /// @dev Takes the oldest round's settlement one step on. Some outcomes overdraw, and some do not sum to zero.
    function pay(uint256 seed) external {
        uint32 round = market.endedThrough() + 1;
        Rounds.Phase phase = market.roundState(round).phase;
        if (phase == Rounds.Phase.Paying) {
            // No try: whatever members did meanwhile, a final settlement must be finishable.
            market.applyPayments(round, _chunks[0]);
            unapplied = 0;
            ++roundsPaid;
        } else if (phase == Rounds.Phase.Cleared && _halfChecked != round) {
            _draw(seed);
            if (_settle(round, 0)) _halfChecked = round;
        } else if (phase == Rounds.Phase.Cleared) {
            if (_settle(round, 1)) unapplied = _firstChunkSum;
            _halfChecked = 0;
        }
    }

    /// @dev With no act of the operator's, everyone takes everything out.
    function disband() external {
        VM.warp(VM.getBlockTimestamp() + 30 days);
        for (uint32 round = market.endedThrough() + 1; round <= market.roundCount(); ++round) {
            Rounds.Phase phase = market.roundState(round).phase;
            if (phase == Rounds.Phase.Void) continue;
            VM.prank(_members[0]);
            if (phase == Rounds.Phase.Paying) market.applyPayments(round, _chunks[0]);
            else market.voidRound(round);
        }
        for (uint256 i = 0; i < MEMBERS; ++i) {
            uint128 free = market.accountOf(_members[i]).free;
            VM.prank(_members[i]);
            market.withdraw(free, 0);
        }
    }

    function totals() external view returns (uint256 balances, uint256 wallets) {
        for (uint256 i = 0; i < MEMBERS; ++i) {
            Accounts.Account memory account = market.accountOf(_members[i]);
            balances += uint256(account.free) + account.leaving;
            wallets += token.balanceOf(_members[i]);
        }
    }

    function _settle(uint32 round, uint256 index) private returns (bool) {
        (Settlement.Outcome memory outcome, bytes memory signatures) = _attested(round, _chunks);
        try market.settle(outcome, signatures, _chunks[index]) {
            return true;
        } catch {
            return false;
        }
    }

    /// @dev Two members pay up to 110% of all they have, and the other two receive it.
    function _draw(uint256 seed) private {
        int96[MEMBERS] memory amounts;
        for (uint256 pair = 0; pair < 2; ++pair) {
            uint256 draw = uint256(keccak256(abi.encode(seed, pair)));
            uint256 payer = pair + 2 * (draw % 2);
            Accounts.Account memory account = market.accountOf(_members[payer]);
            int96 amount = int96(int256((uint256(account.free) + account.leaving) * ((draw >> 8) % 12) / 10));
            amounts[payer] = -amount;
            amounts[(payer + 2) % MEMBERS] = (draw >> 128) % 16 == 0 ? amount + 1 : amount;
        }
        delete _chunks;
        _chunks.push(abi.encodePacked(_members[0], amounts[0], _members[1], amounts[1]));
        _chunks.push(abi.encodePacked(_members[2], amounts[2], _members[3], amounts[3]));
        _firstChunkSum = int256(amounts[0]) + amounts[1];
    }
}

contract SolvencyTest is Harness {
    struct FuzzSelector {
        address target;
        bytes4[] selectors;
    }

    Crowd private _crowd;

    function setUp() external {
        _crowd = Crowd(VM.deployCode("Solvency.t.sol:Crowd", ""));
    }

    function invariant_TheTokensHeldAreAllDepositsAndNoMoneyIsMadeOrLost() external view {
        (uint256 balances, uint256 wallets) = _crowd.totals();
        VM.assertEq(int256(_held()), int256(balances) + _crowd.unapplied());
        VM.assertEq(_held() + wallets, _crowd.deposited());
    }

    function afterInvariant() external {
        _crowd.disband();
        (, uint256 wallets) = _crowd.totals();
        VM.assertEq(wallets, _crowd.deposited());
        VM.assertEq(_held(), 0);
    }

    function test_TheCrowdDoesGetRoundsPaid() external {
        for (uint8 i = 0; i < 30; ++i) {
            _crowd.deposit(i, 1e18);
            _crowd.open();
            _crowd.pay(i);
        }
        VM.assertGe(_crowd.roundsPaid(), 3);
    }

    function targetContracts() external view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(_crowd);
    }

    function excludeSelectors() external view returns (FuzzSelector[] memory excluded) {
        excluded = new FuzzSelector[](1);
        excluded[0] = FuzzSelector(address(_crowd), new bytes4[](1));
        excluded[0].selectors[0] = Crowd.disband.selector;
    }

    function _held() private view returns (uint256) {
        return _crowd.token().balanceOf(address(_crowd.market()));
    }
}
