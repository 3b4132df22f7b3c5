// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {Balances} from "../../src/v2/Balances.sol";
import {Council} from "../../src/v2/Council.sol";
import {Part} from "../../src/v2/Part.sol";
import {Settlement} from "../../src/v2/Settlement.sol";
import {Signing} from "../../src/v2/Signing.sol";
import {Vault} from "../../src/v2/Vault.sol";
import {Harness} from "./Harness.sol";

/// @dev Like USDT its transfers return nothing and it has a blocklist. It can also take a fee, or call back the vault.
contract OddToken {
    mapping(address holder => uint256) public balanceOf;
    uint8 public decimals = 6;
    address private _blocked;
    uint256 private _fee;
    bool private _callsBack;

    error Blocked();

    function behave(address blocked, uint256 fee, bool callsBack) external {
        (_blocked, _fee, _callsBack) = (blocked, fee, callsBack);
    }

    function mint(address to, uint256 amount) external {
        balanceOf[to] += amount;
    }

    function transfer(address to, uint256 amount) external {
        transferFrom(msg.sender, to, amount);
    }

    function transferFrom(address from, address to, uint256 amount) public {
        if (_callsBack) Vault(msg.sender).claim(to, 0);
        if (to == _blocked) revert Blocked();
        balanceOf[from] -= amount;
        balanceOf[to] += amount - _fee;
    }
}

/// @dev What the Python client cannot be made to send, and tokens that it does not ship.
contract PartsTest is Harness {
    uint96 private constant MAX_HELD = 2 ** 62 - 1;

    OddToken private _odd;

    function setUp() external {
        _odd = new OddToken();
        _start(address(_odd), 3);
        _odd.mint(address(this), type(uint128).max);
        _depositHeld(_members[0], 100, "first");
    }

    function test_OnlyTheAgreedCodeIsBuiltAndOnlyInItsOrder() external {
        (bytes32[5] memory hashes, bytes[5] memory codes) = _parts();
        VM.expectPartialRevert(Council.WrongPart.selector);
        market.build(hashes, codes[0]);
        Council fresh = _council(hashes);
        VM.expectPartialRevert(Council.WrongPart.selector);
        fresh.build(hashes, codes[1]);
        hashes[0] = hashes[1];
        VM.expectPartialRevert(Council.WrongPart.selector);
        fresh.build(hashes, codes[1]);
    }

    function test_NotEvenTheOperatorMayCallWhatThePartsCallOnEachOther() external {
        _closeGate(_open());
        VM.expectPartialRevert(Part.NotThePart.selector);
        vault.pay(1, 1, abi.encodePacked(uint32(2), int96(1)), 0, true);
        VM.expectPartialRevert(Part.NotThePart.selector);
        rounds.acceptBook(1, 0, 0, 0);
        VM.expectPartialRevert(Part.NotThePart.selector);
        rounds.acceptOffers(1, 0);
    }

    function test_AQuorumCannotPayAStrangerRepeatAnAccountOrOverflowALane() external {
        _clearEmpty(_open());
        bytes memory debit = abi.encodePacked(uint32(1), int96(-100));
        _refused(abi.encodePacked(debit, uint32(4), int96(100)), Balances.BadPayment.selector);
        _refused(abi.encodePacked(debit, uint32(1), int96(100)), Balances.BadPayment.selector);
        _refused(abi.encodePacked(uint32(0), int96(100), debit), Balances.BadPayment.selector);
        _refused(abi.encodePacked(uint32(1), int96(2 ** 63), uint32(2), int96(-1)), Balances.BadPayment.selector);
        _refused(abi.encodePacked(uint32(1), type(int96).min), Balances.Overdrawn.selector);
        _refused(abi.encodePacked(debit, uint8(0)), Signing.BadLength.selector);
        _refused(new bytes(16 * 385), Signing.BadLength.selector);
    }

    function test_NoSeatSignsTwiceAndNoOtherPanelCounts() external {
        bytes[] memory signatures = new bytes[](2);
        signatures[0] = signatures[1] = _sign(_auditors[2], "message");
        VM.expectPartialRevert(Council.NoQuorum.selector);
        market.checkQuorum(0, "message", abi.encode(_auditors, 4 + 8, signatures));
        VM.expectPartialRevert(Signing.BadSignature.selector);
        market.checkQuorum(0, "message", abi.encode(_auditors, 2 + 4, signatures));
        _auditors[0] = _auditors[2];
        bytes memory attestation = _quorum("message");
        VM.expectPartialRevert(Council.WrongPanel.selector);
        market.checkQuorum(0, "message", attestation);
    }

    function test_TheFullestVaultKeepsItsLanesApart() external {
        _depositHeld(_members[1], MAX_HELD - 100, "all");
        VM.expectPartialRevert(Vault.DepositsFull.selector);
        _depositHeld(_members[2], 1, "more");
        _clearEmpty(_open());
        int96 all = int96(MAX_HELD - 100);
        _settle(abi.encodePacked(uint32(1), all, uint32(2), -all));
        VM.assertEq(_free(0), MAX_HELD);
        VM.assertEq(_free(1) + _free(2), 0);
    }

    function test_AMemberOnTheBlocklistNamesAnotherRecipientAlsoForWhatIsWaiting() external {
        _open();
        _withdraw(_members[0], 60, _members[0]);
        rounds.voidRound(1, "");
        _odd.behave(_members[0], 0, false);
        VM.expectPartialRevert(OddToken.Blocked.selector);
        vault.claim(_members[0], 0);
        _withdraw(_members[0], 0, _auditors[0]);
        vault.claim(_members[0], 0);
        _withdraw(_members[0], 40, _auditors[0]);
        VM.assertEq(_odd.balanceOf(_auditors[0]), 100);
    }

    function test_ATokenThatTakesAFeeIsRefused() external {
        _odd.behave(address(0), 1, false);
        VM.expectPartialRevert(Vault.FeeOnTransfer.selector);
        _depositHeld(_members[0], 100, "second");
    }

    function test_ATokenCannotCallBackIn() external {
        _odd.behave(address(0), 0, true);
        VM.expectPartialRevert(ReentrancyGuardTransient.ReentrancyGuardReentrantCall.selector);
        _depositHeld(_members[0], 100, "second");
    }

    function test_ADepositSentTwiceUnderOneMemoIsMadeOnce() external {
        VM.expectPartialRevert(Vault.MemoUsed.selector);
        _depositHeld(_members[0], 100, "first");
    }

    function _settle(bytes memory payments) private {
        _refused(payments, 0);
    }

    function _refused(bytes memory payments, bytes4 selector) private {
        bytes[] memory chunks = new bytes[](1);
        chunks[0] = payments;
        (Settlement.Outcome memory outcome, bytes memory attestation) = _attested(1, chunks);
        if (selector != 0) VM.expectPartialRevert(selector);
        rounds.settle(outcome, attestation, payments);
    }
}
