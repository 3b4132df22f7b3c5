// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {Books} from "../../src/v2/Books.sol";
import {Council} from "../../src/v2/Council.sol";
import {Inbox} from "../../src/v2/Inbox.sol";
import {Members} from "../../src/v2/Members.sol";
import {Timetable} from "../../src/v2/Rounds.sol";
import {Settlement} from "../../src/v2/Settlement.sol";
import {Consent} from "../../src/v2/Signing.sol";
import {Vault} from "../../src/v2/Vault.sol";

interface TestToken is IERC20 {
    function mint(address to, uint256 amount) external;
}

/// @dev The cheat codes that these tests use.
interface Vm {
    function addr(uint256 key) external pure returns (address);
    function sign(uint256 key, bytes32 digest) external pure returns (uint8 v, bytes32 r, bytes32 s);
    function sort(uint256[] calldata array) external returns (uint256[] memory);
    function prank(address sender) external;
    function warp(uint256 time) external;
    function getBlockTimestamp() external view returns (uint256);
    function getCode(string calldata artefact) external view returns (bytes memory);
    function deployCode(string calldata artefact, bytes calldata arguments) external returns (address);
    function computeCreateAddress(address deployer, uint256 nonce) external pure returns (address);
    function expectPartialRevert(bytes4 selector) external;
    function pauseGasMetering() external;
    function resumeGasMetering() external;
    function assertEq(uint256 left, uint256 right) external pure;
    function assertEq(int256 left, int256 right) external pure;
    function assertEq(bytes32 left, bytes32 right) external pure;
    function assertGe(uint256 left, uint256 right) external pure;
    function assertTrue(bool condition) external pure;
}

/// @dev Keys, and bids packed and hashed with nothing of the contracts' own.
abstract contract Signer {
    /// @dev A bid for the whole of the day that begins at `DAY`, on phase A.
    struct Plain {
        address member;
        bool sells;
        uint32 energyWh;
        int40 price;
        uint32 nonce;
    }

    Vm internal constant VM = Vm(address(uint160(uint256(keccak256("hevm cheat code")))));
    uint32 internal constant DAY = 1_780_000_000;
    bytes32 internal constant BID_TYPE_HASH = keccak256(
        "Bid(address member,uint32 round,string side,uint32 energyWh,int40 priceMicroPerKWh,"
        "uint32 arrival,uint32 departure,uint24 minPowerW,uint24 maxPowerW,string phases,"
        "bool hasFallback,int40 fallbackMicroPerKWh,uint32 nonce)"
    );

    bytes32 internal _separator;
    mapping(address account => uint256) internal _keys;

    function _accounts(string memory label, uint256 count) internal returns (address[] memory) {
        uint256[] memory numbers = new uint256[](count);
        for (uint256 i = 0; i < count; ++i) {
            uint256 key = uint256(keccak256(abi.encode(label, i)));
            _keys[VM.addr(key)] = key;
            numbers[i] = uint160(VM.addr(key));
        }
        return abi.decode(abi.encode(VM.sort(numbers)), (address[]));
    }

    function _sign(address signer, bytes32 structHash) internal view returns (bytes memory) {
        (uint8 v, bytes32 r, bytes32 s) =
            VM.sign(_keys[signer], keccak256(abi.encodePacked(hex"1901", _separator, structHash)));
        return abi.encodePacked(r, s, v);
    }

    function _entry(Plain memory bid, uint32 round, address signer) internal view returns (bytes memory) {
        bytes memory order = abi.encodePacked(uint8(0), bid.member, bid.sells, bid.energyWh, bid.price);
        bytes memory stay = abi.encodePacked(DAY, DAY + 1 days, uint24(0), uint24(7400), int40(0), bid.nonce);
        return bytes.concat(order, stay, _sign(signer, _hash(bid, round)));
    }

    function _hash(Plain memory bid, uint32 round) internal pure returns (bytes32) {
        bytes32 side = bid.sells ? keccak256("sell") : keccak256("buy");
        bytes memory order = abi.encode(BID_TYPE_HASH, bid.member, round, side, bid.energyWh, bid.price);
        bytes memory stay = abi.encode(DAY, DAY + 1 days, 0, 7400, keccak256("A"), false, 0, bid.nonce);
        return keccak256(bytes.concat(order, stay));
    }

    function _root(bytes32[] memory nodes) internal pure returns (bytes32) {
        if (nodes.length < 2) return nodes.length == 0 ? bytes32(0) : nodes[0];
        bytes32[] memory parents = new bytes32[]((nodes.length + 1) / 2);
        for (uint256 i = 0; i < nodes.length; i += 2) {
            if (i + 1 == nodes.length) parents[i / 2] = nodes[i];
            else if (nodes[i] < nodes[i + 1]) parents[i / 2] = keccak256(abi.encode(nodes[i], nodes[i + 1]));
            else parents[i / 2] = keccak256(abi.encode(nodes[i + 1], nodes[i]));
        }
        return _root(parents);
    }
}

/// @dev A market whose owner and operator is this contract, with auditors 2 of 3 and members ascending by address.
abstract contract Harness is Signer {
    Council public market;
    Members public members;
    Vault public vault;
    Settlement public rounds;
    Inbox public inbox;
    Books public books;
    TestToken public token;
    address[] internal _members;
    address[] internal _auditors;
    uint256 private _memos;

    function _start(address currency, uint256 memberCount) internal {
        VM.warp(DAY - 2 hours);
        token = TestToken(currency);
        (_auditors, _members) = (_accounts("auditor", 3), _accounts("member", memberCount));
        (bytes32[5] memory hashes, bytes[5] memory codes) = _parts();
        market = _council(hashes);
        for (uint256 i = 0; i < 5; ++i) {
            market.build(hashes, codes[i]);
        }
        (members, vault, rounds) = (Members(_part(1)), Vault(_part(2)), Settlement(_part(3)));
        (inbox, books) = (Inbox(_part(4)), Books(_part(5)));
        bytes32 typeHash =
            keccak256("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)");
        _separator = keccak256(abi.encode(typeHash, keccak256("Phaseledger"), keccak256("1"), block.chainid, market));
        for (uint256 i = 0; i < memberCount; ++i) {
            members.enrol(abi.encodePacked(_members[i], new bytes(34)));
        }
    }

    function _council(bytes32[5] memory hashes) internal returns (Council) {
        bytes memory arguments = abi.encode(token, _auditors, 2, address(0), keccak256(abi.encode(hashes)));
        return Council(VM.deployCode("contracts/Market2.json", arguments));
    }

    function _testToken(uint8 decimals) internal returns (address) {
        return VM.deployCode("contracts/PermitToken.json", abi.encode(decimals));
    }

    function _deposit(address member, uint96 amount) internal {
        token.mint(address(this), amount);
        token.approve(address(vault), amount);
        _depositHeld(member, amount, _memo());
    }

    function _depositHeld(address member, uint96 amount, bytes32 memo) internal {
        (address[] memory credited, uint96[] memory amounts) = (new address[](1), new uint96[](1));
        (credited[0], amounts[0]) = (member, amount);
        vault.deposit(credited, amounts, memo);
    }

    function _withdraw(address member, uint96 amount, address to) internal {
        bytes32 memo = _memo();
        VM.prank(member);
        vault.withdraw(member, amount, to, memo, Consent(0, ""));
    }

    function _memo() internal returns (bytes32) {
        return bytes32(++_memos);
    }

    function _open() internal returns (uint32 round) {
        round = rounds.roundCount() + 1;
        uint40 time = uint40(VM.getBlockTimestamp());
        rounds.openRound(round, "terms", Timetable(DAY, 900, 96, time + 1 hours, time + 2 days));
    }

    function _closeGate(uint32 round) internal {
        uint256 gate = rounds.roundState(round).times.gateClosesAt;
        if (VM.getBlockTimestamp() < gate) VM.warp(gate);
    }

    function _clearEmpty(uint32 round) internal {
        _closeGate(round);
        books.postBook(round, Books.Claim(0, 0, 0, 0), 0, "");
    }

    function _attested(uint32 round, bytes[] memory chunks)
        internal
        view
        returns (Settlement.Outcome memory outcome, bytes memory attestation)
    {
        bytes32 transcript = rounds.roundState(round).transcript;
        outcome = Settlement.Outcome(round, transcript, "result", "root", new bytes32[](chunks.length));
        for (uint256 i = 0; i < chunks.length; ++i) {
            outcome.chunkHashes[i] = keccak256(chunks[i]);
        }
        bytes32 typeHash = keccak256(
            "Outcome(uint32 round,bytes32 transcript,bytes32 resultHash,bytes32 statementsRoot,bytes32 paymentsHash)"
        );
        bytes memory hashes = abi.encode(transcript, outcome.resultHash, outcome.statementsRoot);
        bytes32 paymentsHash = keccak256(abi.encodePacked(outcome.chunkHashes));
        attestation = _quorum(keccak256(bytes.concat(abi.encode(typeHash, round), hashes, paymentsHash)));
    }

    function _quorum(bytes32 structHash) internal view returns (bytes memory) {
        bytes[] memory signatures = new bytes[](2);
        (signatures[0], signatures[1]) = (_sign(_auditors[0], structHash), _sign(_auditors[2], structHash));
        return abi.encode(_auditors, 5, signatures);
    }

    function _free(uint256 who) internal view returns (uint256 free) {
        (free,) = vault.accountOf(uint32(who + 1));
    }

    function _parts() internal view returns (bytes32[5] memory hashes, bytes[5] memory codes) {
        string[5] memory names = ["Members", "Vault", "Rounds", "Inbox", "Books"];
        for (uint256 i = 0; i < 5; ++i) {
            codes[i] = VM.getCode(string.concat("contracts/", names[i], "Part.json"));
            hashes[i] = keccak256(codes[i]);
        }
    }

    function _part(uint256 nonce) private view returns (address) {
        return VM.computeCreateAddress(address(market), nonce);
    }
}
