// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Balances} from "../../src/v2/Balances.sol";
import {Books} from "../../src/v2/Books.sol";
import {Phase} from "../../src/v2/Rounds.sol";
import {Settlement} from "../../src/v2/Settlement.sol";
import {Consent} from "../../src/v2/Signing.sol";
import {Harness} from "./Harness.sol";

/// @dev Members with device keys and recovery addresses, a relayer, an operator, and auditors who sign anything, acting
/// in any order. Each settlement has two chunks. A step that breaks a rule reverts, which fails the run.
contract Crowd is Harness {
    uint256 public constant MEMBERS = 4;
    uint40 private constant NEVER = type(uint40).max;

    uint256 public deposited;
    uint256 public roundsPaid;
    uint256 public requestsCharged;
    // What the chunk that is still unapplied will add to the deposits.
    int256 public unapplied;

    address[] private _recoveries;
    address[] private _devices;
    bytes[] private _chunks;
    int256 private _firstChunkSum;
    uint32 private _halfChecked;

    /// @dev Unless a round is paid, nothing that anyone does lessens what the oldest one can charge.
    modifier keepsTheBacking() {
        uint32 oldest = rounds.endedThrough() + 1;
        uint256[MEMBERS] memory before = _chargeable(oldest);
        _;
        if (oldest > rounds.roundCount() || oldest <= rounds.endedThrough()) return;
        uint256[MEMBERS] memory later = _chargeable(oldest);
        for (uint256 i = 0; i < MEMBERS; ++i) {
            VM.assertGe(later[i], before[i]);
        }
    }

    constructor(uint8 decimals) {
        _start(_testToken(decimals), MEMBERS);
        (_recoveries, _devices) = (_accounts("recovery", MEMBERS), _accounts("device", MEMBERS));
        for (uint256 i = 0; i < MEMBERS; ++i) {
            VM.prank(_members[i]);
            members.setRecovery(_members[i], _recoveries[i], Consent(0, ""));
            VM.prank(_members[i]);
            members.setDevice(_members[i], _devices[i], true, Consent(0, ""));
            VM.prank(_members[i]);
            token.approve(address(vault), type(uint256).max);
        }
    }

    function deposit(uint8 who, uint48 amount, bool relayed) external keepsTheBacking {
        address member = _members[who % MEMBERS];
        deposited += amount;
        if (!relayed) return _deposit(member, amount);
        token.mint(member, amount);
        bytes32 memo = _memo();
        bytes32 typeHash = keccak256("Deposit(address member,uint96 amount,bytes32 memo,uint40 deadline)");
        bytes memory signature = _sign(member, keccak256(abi.encode(typeHash, member, amount, memo, NEVER)));
        vault.depositFor(member, amount, memo, Consent(NEVER, signature));
    }

    /// @dev A share of zero redirects what is waiting.
    function withdraw(uint8 who, uint8 share, bool recovers) external keepsTheBacking {
        uint256 i = who % MEMBERS;
        address signer = recovers ? _recoveries[i] : _members[i];
        _relayWithdrawal(i, uint96(_free(i) * (share % 4) / 3), signer);
    }

    /// @dev A device key and the operator try what only the member may.
    function steal(uint8 who, uint8 share) external {
        uint256 i = who % MEMBERS;
        uint96 amount = uint96(_free(i) * (share % 4) / 3);
        VM.assertTrue(!_relayWithdrawal(i, amount, _devices[i]));
        for (uint256 attempt = 0; attempt < 3; ++attempt) {
            bytes32 memo = _memo();
            VM.prank([_devices[i], address(this), _recoveries[(i + 1) % MEMBERS]][attempt]);
            try vault.withdraw(_members[i], amount, _devices[i], memo, Consent(NEVER, "")) {
                VM.assertTrue(false);
            } catch {}
        }
        VM.prank(_devices[i]);
        try members.setRecovery(_members[i], _devices[i], Consent(NEVER, "")) {
            VM.assertTrue(false);
        } catch {}
    }

    function claim(uint8 who, uint8 place) public keepsTheBacking {
        try vault.claim(_members[who % MEMBERS], place % 4) {} catch {}
    }

    function suspend(uint8 who, bool suspended) external keepsTheBacking {
        members.suspend(_members[who % MEMBERS], suspended);
    }

    /// @dev A device key bids. After the gate its member revokes it, ends its orders and asks for all its money.
    function open(uint8 who, bool bids) external keepsTheBacking {
        if (rounds.roundCount() >= rounds.endedThrough() + 3) return;
        (uint32 round, uint256 i) = (_open(), who % MEMBERS);
        if (!bids) return _clearEmpty(round);
        Plain memory bid = Plain(_members[i], false, 1000, 5, 1);
        bytes memory entry = _entry(bid, round, _devices[i]);
        _closeGate(round);
        VM.prank(bid.member);
        members.setDevice(bid.member, _devices[i], false, Consent(0, ""));
        VM.prank(bid.member);
        inbox.endStandingOrders(bid.member, 0, round, "");
        _relayWithdrawal(i, uint96(_free(i)), bid.member);
        books.postBook(round, Books.Claim(1, _hash(bid, round), 5, 0), 0, entry);

        _devices[i] = _accounts(string(abi.encode(round)), 1)[0];
        VM.prank(_recoveries[i]);
        members.setDevice(bid.member, _devices[i], true, Consent(0, ""));
    }

    /// @dev Delivery has begun in every round but the first, so the operator alone must fail there.
    function void(uint8 which, bool byQuorum) external keepsTheBacking {
        uint32 round = rounds.endedThrough() + 1 + which % 8;
        bytes memory attestation;
        if (byQuorum) attestation = _quorum(keccak256(abi.encode(keccak256("Void(uint32 round)"), round)));
        try rounds.voidRound(round, attestation) {
            uint256 time = VM.getBlockTimestamp();
            VM.assertTrue(byQuorum || time < DAY || time > rounds.roundState(round).times.settleBy + 3 days);
        } catch {}
    }

    /// @dev Once there is a deputy, the operator cannot change what the auditors sign.
    function depute() external keepsTheBacking {
        uint32 round = rounds.endedThrough() + 1;
        if (rounds.roundState(round).phase != Phase.Cleared) return;
        bytes32 typeHash = keccak256("Deputy(uint32 round,address deputy,uint32 number)");
        bytes32 hash = keccak256(abi.encode(typeHash, round, _auditors[1], rounds.roundState(round).deputies));
        rounds.appointDeputy(round, _auditors[1], _quorum(hash));
        try rounds.commit(round, 1, new bytes32[](1)) {
            VM.assertTrue(false);
        } catch {}
    }

    /// @dev Takes the oldest round's settlement one step on. Some outcomes overdraw, and some do not sum to zero.
    function pay(uint256 seed) external {
        uint32 round = rounds.endedThrough() + 1;
        Phase phase = rounds.roundState(round).phase;
        uint256[MEMBERS] memory own = _chargeable(round);
        uint256[MEMBERS] memory next = _chargeable(rounds.roundCount());
        if (phase == Phase.Paying) {
            // No try: whatever members did meanwhile, a final settlement must be finishable.
            rounds.applyPayments(round, _chunks[0]);
            (unapplied, roundsPaid) = (0, roundsPaid + 1);
        } else if (phase == Phase.Cleared && _halfChecked != round) {
            _draw(round, seed);
            if (_settle(round, 0)) _halfChecked = round;
        } else if (phase == Phase.Cleared) {
            if (_settle(round, 1)) unapplied = _firstChunkSum;
            _halfChecked = 0;
        }
        _checkNoBackingEscaped(round, own, next);
    }

    /// @dev With no act of the operator's, everyone takes everything out, suspended or not.
    function disband() external {
        VM.warp(VM.getBlockTimestamp() + 33 days + 1);
        for (uint32 round = rounds.endedThrough() + 1; round <= rounds.roundCount(); ++round) {
            Phase phase = rounds.roundState(round).phase;
            if (phase == Phase.Void) continue;
            VM.prank(_members[0]);
            if (phase == Phase.Paying) rounds.applyPayments(round, _chunks[0]);
            else rounds.voidRound(round, "");
        }
        for (uint8 i = 0; i < MEMBERS; ++i) {
            _withdraw(_members[i], uint96(_free(i)), _members[i]);
            for (uint8 place = 0; place < 4; ++place) {
                claim(i, place);
            }
        }
    }

    function totals() external view returns (uint256 balances, uint256 wallets) {
        for (uint32 i = 0; i < MEMBERS; ++i) {
            (uint256 free, Balances.Requests memory requests) = vault.accountOf(i + 1);
            balances += free + requests.amounts[0] + requests.amounts[1] + requests.amounts[2] + requests.amounts[3];
            wallets += token.balanceOf(_members[i]) + token.balanceOf(_recoveries[i]);
        }
    }

    /// @dev The newest round loses backing only when the paid one has nothing else left to charge.
    function _checkNoBackingEscaped(uint32 round, uint256[MEMBERS] memory own, uint256[MEMBERS] memory next) private {
        uint256[MEMBERS] memory ownLeft = _chargeable(round);
        uint256[MEMBERS] memory nextLeft = _chargeable(rounds.roundCount());
        for (uint256 i = 0; i < MEMBERS; ++i) {
            if (nextLeft[i] < next[i]) VM.assertEq(ownLeft[i], nextLeft[i]);
            if (ownLeft[i] + next[i] < own[i] + nextLeft[i]) ++requestsCharged;
        }
    }

    function _relayWithdrawal(uint256 i, uint96 amount, address signer) private returns (bool) {
        bytes32 typeHash = keccak256("Withdrawal(address member,uint96 amount,address to,bytes32 memo,uint40 deadline)");
        bytes32 memo = _memo();
        bytes32 hash = keccak256(abi.encode(typeHash, _members[i], amount, signer, memo, NEVER));
        try vault.withdraw(_members[i], amount, signer, memo, Consent(NEVER, _sign(signer, hash))) {
            return true;
        } catch {
            return false;
        }
    }

    function _settle(uint32 round, uint256 index) private returns (bool) {
        (Settlement.Outcome memory outcome, bytes memory attestation) = _attested(round, _chunks);
        try rounds.settle(outcome, attestation, _chunks[index]) {
            return true;
        } catch {
            return false;
        }
    }

    /// @dev Two members pay up to 110% of what the round can charge, and the other two receive it.
    function _draw(uint32 round, uint256 seed) private {
        int96[MEMBERS] memory amounts;
        for (uint256 pair = 0; pair < 2; ++pair) {
            uint256 draw = uint256(keccak256(abi.encode(seed, pair)));
            uint256 payer = pair + 2 * (draw % 2);
            int96 amount = int96(int256(_chargeable(round)[payer] * ((draw >> 8) % 12) / 10));
            amounts[payer] = -amount;
            amounts[(payer + 2) % MEMBERS] = (draw >> 128) % 16 == 0 ? amount + 1 : amount;
        }
        delete _chunks;
        _chunks.push(abi.encodePacked(uint32(1), amounts[0], uint32(2), amounts[1]));
        _chunks.push(abi.encodePacked(uint32(3), amounts[2], uint32(4), amounts[3]));
        _firstChunkSum = int256(amounts[0]) + amounts[1];
    }

    /// @dev Worked out here, not by the vault.
    function _chargeable(uint32 round) private view returns (uint256[MEMBERS] memory amounts) {
        for (uint32 i = 0; i < MEMBERS; ++i) {
            (uint256 free, Balances.Requests memory requests) = vault.accountOf(i + 1);
            amounts[i] = free;
            for (uint256 place = 0; place < 4; ++place) {
                if (requests.afterRounds[place] >= round) amounts[i] += requests.amounts[place];
            }
        }
    }
}

abstract contract Solvency is Harness {
    struct FuzzSelector {
        address target;
        bytes4[] selectors;
    }

    Crowd internal _crowd;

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

    function test_TheCrowdDoesGetRoundsPaidAndRequestsCharged() external {
        for (uint8 i = 0; i < 30; ++i) {
            _crowd.deposit(i, 1e9, i % 2 == 0);
            _crowd.open(i, i % 3 == 0);
            _crowd.withdraw(i + 1, 1, i % 2 == 0);
            _crowd.pay(i);
        }
        VM.assertGe(_crowd.roundsPaid(), 3);
        VM.assertGe(_crowd.requestsCharged(), 1);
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
        return _crowd.token().balanceOf(address(_crowd.vault()));
    }
}

contract FourToAWordTest is Solvency {
    function setUp() external {
        _crowd = Crowd(VM.deployCode("Solvency.t.sol:Crowd", abi.encode(6)));
    }
}

contract TwoToAWordTest is Solvency {
    function setUp() external {
        _crowd = Crowd(VM.deployCode("Solvency.t.sol:Crowd", abi.encode(18)));
    }
}
