// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Books} from "../src/Books.sol";
import {Settlement} from "../src/Settlement.sol";
import {Merkle} from "../src/libraries/Merkle.sol";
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
        VM.resumeGasMetering();
        market.postBook(2, Books.Claim(uint32(BIDS), root, 150_000, 135 * 9000), 0, bids);
        VM.assertEq(int256(market.roundState(2).price), 150_000);
    }

    function test_ASettlementOf280AccountsIsPaid() external {
        VM.pauseGasMetering();
        bytes[] memory chunks = this.payments();
        (Settlement.Outcome memory outcome, bytes memory signatures) = _attested(1, chunks);
        VM.resumeGasMetering();
        market.settle(outcome, signatures, chunks[0]);
        VM.assertEq(uint256(market.accountOf(_members[0]).free), 101e6);
    }

    /// @dev External, like `payments`, so that the memory it wastes is not charged to the test.
    function book() external view returns (bytes memory bids, bytes32 root) {
        bytes32[] memory leaves = new bytes32[](BIDS);
        for (uint256 i = 0; i < BIDS; ++i) {
            // Buyers bid 0.2 and up, and sellers ask 0.1 and down.
            (bool sells, int40 step) = (i % 2 == 1, int40(uint40(i / 2)));
            int40 price = sells ? 100_000 - step : 200_000 + step;
            leaves[i] = _hash(_members[i], sells, price);
            bytes memory order = abi.encodePacked(_members[i], sells, uint32(9000), price);
            bytes memory stay =
                abi.encodePacked(uint32(0), uint32(86_400), uint24(0), uint24(7400), int40(0), uint32(1));
            bids = bytes.concat(bids, order, stay, _sign(_members[i], leaves[i]));
        }
        root = Merkle.root(leaves);
    }

    function payments() external view returns (bytes[] memory chunks) {
        chunks = new bytes[](1);
        for (uint256 i = 0; i < ACCOUNTS; ++i) {
            chunks[0] = abi.encodePacked(chunks[0], _members[i], i % 2 == 0 ? int96(1e6) : -1e6);
        }
    }

    function _hash(address member, bool sells, int40 price) private pure returns (bytes32) {
        bytes32 typeHash = keccak256(
            "Bid(address member,uint32 round,string side,uint32 energyWh,int40 priceMicroPerKWh,"
            "uint32 arrival,uint32 departure,uint24 minPowerW,uint24 maxPowerW,string phases,"
            "bool hasFallback,int40 fallbackMicroPerKWh,uint32 nonce)"
        );
        bytes memory order = abi.encode(typeHash, member, 2, sells ? keccak256("sell") : keccak256("buy"), 9000, price);
        return keccak256(bytes.concat(order, abi.encode(0, 86_400, 0, 7400, keccak256("A"), false, 0, 1)));
    }
}
