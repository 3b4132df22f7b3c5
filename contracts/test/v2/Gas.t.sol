// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Books} from "../../src/v2/Books.sol";
import {Settlement} from "../../src/v2/Settlement.sol";
import {Harness} from "./Harness.sol";

/// @dev The demo's size. The snapshot holds execution alone; a transaction adds 21,000 and its calldata.
contract GasTest is Harness {
    uint256 private constant BIDS = 270;
    uint256 private constant ACCOUNTS = 280;

    function setUp() external {
        _start(_testToken(6), ACCOUNTS);
        for (uint256 i = 0; i < ACCOUNTS; ++i) {
            _deposit(_members[i], 100e6);
        }
        _clearEmpty(_open());
        _closeGate(_open());
    }

    function test_ABookOf270BidsIsChecked() external {
        VM.pauseGasMetering();
        (bytes memory bids, bytes32 root) = this.book();
        bytes memory call = abi.encodeCall(Books.postBook, (2, Books.Claim(270, root, 150_000, 135 * 9000), 0, bids));
        _metered(address(books), call);
        VM.assertEq(int256(rounds.roundState(2).price), 150_000);
    }

    function test_ASettlementOf280AccountsIsPaid() external {
        VM.pauseGasMetering();
        bytes[] memory chunks = this.payments();
        (Settlement.Outcome memory outcome, bytes memory attestation) = _attested(1, chunks);
        _metered(address(rounds), abi.encodeCall(Settlement.settle, (outcome, attestation, chunks[0])));
        VM.assertEq(_free(0), 101e6);
    }

    /// @dev External, like `payments`, so that the memory it wastes is not charged to the test.
    function book() external view returns (bytes memory bids, bytes32 root) {
        bytes32[] memory leaves = new bytes32[](BIDS);
        for (uint256 i = 0; i < BIDS; ++i) {
            // Buyers bid 0.2 and up, and sellers ask 0.1 and down.
            (bool sells, int40 step) = (i % 2 == 1, int40(uint40(i / 2)));
            Plain memory bid = Plain(_members[i], sells, 9000, sells ? 100_000 - step : 200_000 + step, 1);
            leaves[i] = _hash(bid, 2);
            bids = bytes.concat(bids, _entry(bid, 2, bid.member));
        }
        root = _root(leaves);
    }

    function payments() external pure returns (bytes[] memory chunks) {
        chunks = new bytes[](1);
        for (uint32 i = 0; i < ACCOUNTS; ++i) {
            chunks[0] = abi.encodePacked(chunks[0], i + 1, i % 2 == 0 ? int96(1e6) : -1e6);
        }
    }

    function _metered(address part, bytes memory call) private {
        VM.resumeGasMetering();
        (bool done,) = part.call(call);
        VM.pauseGasMetering();
        VM.assertTrue(done);
    }
}
