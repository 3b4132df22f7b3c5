// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {ReentrancyGuard} from "@openzeppelin/contracts/utils/ReentrancyGuard.sol";
import {Accounts} from "../src/Accounts.sol";
import {Harness} from "./Harness.sol";

/// @dev Like USDT its transfers return nothing. It can also take a fee, or call back the market.
contract OddToken {
    mapping(address holder => uint256) public balanceOf;
    uint8 public decimals = 6;
    uint256 private _fee;
    bool private _callsBack;

    function behave(uint8 places, uint256 fee, bool callsBack) external {
        (decimals, _fee, _callsBack) = (places, fee, callsBack);
    }

    function mint(address to, uint256 amount) external {
        balanceOf[to] += amount;
    }

    function transfer(address to, uint256 amount) external {
        transferFrom(msg.sender, to, amount);
    }

    function transferFrom(address from, address to, uint256 amount) public {
        if (_callsBack) Accounts(msg.sender).claim();
        balanceOf[from] -= amount;
        balanceOf[to] += amount - _fee;
    }
}

contract TokensTest is Harness {
    OddToken private _odd;

    function setUp() external {
        _odd = new OddToken();
        _start(address(_odd), 1);
        _odd.mint(address(this), type(uint128).max);
    }

    function test_ATokenWhoseTransfersReturnNothingWorks() external {
        _depositHeld(_members[0], 100, 0);
        VM.prank(_members[0]);
        market.withdraw(60, 0);
        VM.assertEq(_odd.balanceOf(_members[0]), 60);
    }

    function test_ATokenThatTakesAFeeIsRefused() external {
        _odd.behave(6, 1, false);
        VM.expectRevert(abi.encodeWithSelector(Accounts.FeeOnTransfer.selector, 100, 99));
        _depositHeld(_members[0], 100, 0);
    }

    function test_ATokenCannotCallBackIn() external {
        _odd.behave(6, 0, true);
        VM.expectPartialRevert(ReentrancyGuard.ReentrancyGuardReentrantCall.selector);
        _depositHeld(_members[0], 100, 0);
    }

    function test_ATokenWithEightDecimalsIsRefused() external {
        _odd.behave(8, 0, false);
        try VM.deployCode("contracts/Market.json", abi.encode(_odd, _auditors, 2)) {
            VM.assertTrue(false);
        } catch (bytes memory reason) {
            VM.assertTrue(bytes4(reason) == Accounts.UnsupportedDecimals.selector);
        }
    }

    function test_DepositsStopShortOfWhatACreditCouldOverflow() external {
        _depositHeld(_members[0], 2 ** 127, 0);
        VM.expectPartialRevert(Accounts.DepositsFull.selector);
        _depositHeld(_members[0], 1, 0);
    }

    function test_ADepositSentTwiceUnderOneMemoIsMadeOnce() external {
        _depositHeld(_members[0], 100, "rent");
        VM.expectPartialRevert(Accounts.MemoUsed.selector);
        _depositHeld(_members[0], 100, "rent");
    }
}
