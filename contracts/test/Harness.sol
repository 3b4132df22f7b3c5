// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Books} from "../src/Books.sol";
import {Rounds} from "../src/Rounds.sol";
import {Settlement} from "../src/Settlement.sol";
import {TestToken} from "../src/TestToken.sol";

/// @dev The cheat codes that these tests use.
interface Vm {
    function addr(uint256 key) external pure returns (address);
    function sign(uint256 key, bytes32 digest) external pure returns (uint8 v, bytes32 r, bytes32 s);
    function sort(uint256[] calldata array) external returns (uint256[] memory);
    function prank(address sender) external;
    function warp(uint256 time) external;
    function getBlockTimestamp() external view returns (uint256);
    function deployCode(string calldata artefact, bytes calldata arguments) external returns (address);
    function expectRevert(bytes calldata data) external;
    function expectPartialRevert(bytes4 selector) external;
    function pauseGasMetering() external;
    function resumeGasMetering() external;
    function assertEq(uint256 left, uint256 right) external pure;
    function assertEq(int256 left, int256 right) external pure;
    function assertGe(uint256 left, uint256 right) external pure;
    function assertTrue(bool condition) external pure;
}

/// @dev A market whose owner and operator is this contract, with auditors 2 of 3 and members ascending by address.
abstract contract Harness {
    Vm internal constant VM = Vm(address(uint160(uint256(keccak256("hevm cheat code")))));

    Settlement public market;
    TestToken public token;
    address[] internal _members;
    address[] internal _auditors;
    mapping(address account => uint256) internal _keys;

    function _start(address currency, uint256 memberCount) internal {
        VM.warp(1_780_000_000);
        token = TestToken(currency);
        _auditors = _accounts("auditor", 3);
        _members = _accounts("member", memberCount);
        market = Settlement(VM.deployCode("contracts/Market.json", abi.encode(currency, _auditors, 2)));
        for (uint256 i = 0; i < memberCount; ++i) {
            market.enrol(abi.encodePacked(_members[i], new bytes(34)));
        }
    }

    function _testToken(uint8 decimals) internal returns (address) {
        return VM.deployCode("contracts/TestToken.json", abi.encode(decimals));
    }

    function _deposit(address member, uint128 amount) internal {
        token.mint(address(this), amount);
        token.approve(address(market), amount);
        _depositHeld(member, amount, 0);
    }

    function _depositHeld(address member, uint128 amount, bytes32 memo) internal {
        (address[] memory members, uint128[] memory amounts) = (new address[](1), new uint128[](1));
        (members[0], amounts[0]) = (member, amount);
        market.deposit(members, amounts, memo);
    }

    function _open() internal returns (uint32 round) {
        round = market.roundCount() + 1;
        uint40 time = uint40(VM.getBlockTimestamp());
        market.openRound(round, "terms", Rounds.Timetable(0, 900, 96, time + 1 hours, time + 2 days));
    }

    function _closeGate(uint32 round) internal {
        uint256 gate = market.roundState(round).times.gateClosesAt;
        if (VM.getBlockTimestamp() < gate) VM.warp(gate);
    }

    function _clearEmpty(uint32 round) internal {
        _closeGate(round);
        market.postBook(round, Books.Claim(0, 0, 0, 0), 0, "");
    }

    function _attested(uint32 round, bytes[] memory chunks)
        internal
        view
        returns (Settlement.Outcome memory outcome, bytes memory signatures)
    {
        bytes32 transcript = market.roundState(round).transcript;
        outcome = Settlement.Outcome(round, transcript, "result", "root", new bytes32[](chunks.length));
        for (uint256 i = 0; i < chunks.length; ++i) {
            outcome.chunkHashes[i] = keccak256(chunks[i]);
        }
        bytes32 typeHash = keccak256(
            "Outcome(uint32 round,bytes32 transcript,bytes32 resultHash,bytes32 statementsRoot,bytes32 paymentsHash)"
        );
        bytes32 paymentsHash = keccak256(abi.encodePacked(outcome.chunkHashes));
        bytes32 hash = keccak256(
            abi.encode(typeHash, round, transcript, outcome.resultHash, outcome.statementsRoot, paymentsHash)
        );
        signatures = bytes.concat(_sign(_auditors[0], hash), _sign(_auditors[2], hash));
    }

    function _sign(address signer, bytes32 structHash) internal view returns (bytes memory) {
        bytes32 typeHash =
            keccak256("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)");
        bytes32 domain =
            keccak256(abi.encode(typeHash, keccak256("Phaseledger"), keccak256("1"), block.chainid, market));
        (uint8 v, bytes32 r, bytes32 s) =
            VM.sign(_keys[signer], keccak256(abi.encodePacked(hex"1901", domain, structHash)));
        return abi.encodePacked(r, s, v);
    }

    function _accounts(string memory label, uint256 count) private returns (address[] memory accounts) {
        uint256[] memory numbers = new uint256[](count);
        for (uint256 i = 0; i < count; ++i) {
            uint256 key = uint256(keccak256(abi.encode(label, i)));
            _keys[VM.addr(key)] = key;
            numbers[i] = uint160(VM.addr(key));
        }
        return abi.decode(abi.encode(VM.sort(numbers)), (address[]));
    }
}
