// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Auction, Tally} from "../../src/libraries/Auction.sol";
import {Bid, Bids} from "../../src/libraries/Bids.sol";
import {Merkle} from "../../src/libraries/Merkle.sol";
import {Signatures} from "../../src/libraries/Signatures.sol";
import {Books} from "../../src/v2/Books.sol";
import {Pass, Scan} from "../../src/v2/libraries/Scan.sol";
import {Harness, Signer} from "./Harness.sol";

/// @dev What the assembly does, in plain Solidity.
abstract contract Twin is Signer {
    uint256 internal constant ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141;
    uint32 internal constant ROUND = 1;

    function read(bytes calldata data) public pure returns (Bid memory bid, bool sound) {
        uint8 flags = uint8(data[20]);
        string[5] memory phases = ["A", "B", "C", "any", "ABC"];
        (bid.typeHash, bid.member, bid.round) = (BID_TYPE_HASH, address(bytes20(data[:20])), ROUND);
        bid.side = flags % 2 == 1 ? keccak256("sell") : keccak256("buy");
        (bid.energyWh, bid.price) = (uint32(bytes4(data[21:25])), int40(uint40(bytes5(data[25:30]))));
        (bid.arrival, bid.departure) = (uint32(bytes4(data[30:34])), uint32(bytes4(data[34:38])));
        (bid.minPowerW, bid.maxPowerW) = (uint24(bytes3(data[38:41])), uint24(bytes3(data[41:44])));
        (bid.phases, bid.hasFallback) = (keccak256(bytes(phases[flags / 4 % 5])), flags / 2 % 2 == 1);
        (bid.fallbackPrice, bid.nonce) = (int40(uint40(bytes5(data[44:49]))), uint32(bytes4(data[49:53])));
        sound = flags < 20 && bid.energyWh != 0 && bid.arrival < bid.departure && bid.maxPowerW != 0
            && bid.minPowerW <= bid.maxPowerW && bid.price != type(int40).min && bid.fallbackPrice != type(int40).min
            && (bid.hasFallback || bid.fallbackPrice == 0);
    }

    function recover(bytes32 hash, bytes calldata signature) public view returns (address) {
        (bytes32 s, uint8 v) = (bytes32(signature[32:64]), uint8(signature[64]));
        if (uint256(s) > ORDER / 2) return address(0);
        bytes32 digest = keccak256(abi.encodePacked(hex"1901", _separator, hash));
        return ecrecover(digest, v < 2 ? v + 27 : v, bytes32(signature[:32]), s);
    }

    function plainScan(bytes calldata data, int256 price, uint256 filter) public view returns (bytes32, uint256 next) {
        Pass memory pass = _pass(data.length, price, filter);
        for (; next + 119 <= data.length && data[next] == 0; next += 119) {
            (Bid memory bid, bool sound) = read(data[next + 1:]);
            uint256 key = uint256(uint160(bid.member)) * 256;
            bytes32 hash = keccak256(abi.encode(bid));
            if (!sound || key <= pass.lastKey || filter & 2 ** (uint160(bid.member) % 256) != 0) break;
            if (recover(hash, data[next + 54:]) != bid.member) break;
            (pass.lastKey, pass.leaves[pass.count++]) = (key, hash);
            Auction.add(pass.tally, pass.price, bid.side == Bids.BUY, bid.price, bid.energyWh);
        }
        return (_digest(pass), next);
    }

    function _pass(uint256 length, int256 price, uint256 filter) internal view returns (Pass memory) {
        Tally memory tally = Auction.emptyTally();
        return Pass(0, 0, new bytes32[](length / 119), tally, Bids.reader(ROUND), price, _separator, filter);
    }

    function _digest(Pass memory pass) internal pure returns (bytes32) {
        return keccak256(abi.encode(pass.lastKey, pass.count, pass.leaves, pass.tally));
    }

    /// @dev A packed bid whose fields are mostly sound, and often at their limits.
    function _drawn(address member, uint256 seed) internal pure returns (bytes memory) {
        bytes32 dice = keccak256(abi.encode(seed, member));
        uint8 flags = uint8(dice[0]) % 21;
        int40 spare = flags & 2 != 0 || dice[1] < 0x08 ? _price(dice[2]) : int40(0);
        bytes memory order = abi.encodePacked(member, flags, _edgy(dice[3], 32), _price(dice[4]));
        bytes memory stay = abi.encodePacked(_edgy(dice[5], 32) / 16, _edgy(dice[6], 32));
        bytes memory power = abi.encodePacked(uint24(_edgy(dice[7], 24) / 16), uint24(_edgy(dice[8], 24)));
        return bytes.concat(order, stay, power, abi.encodePacked(spare, uint32(uint256(dice))), new bytes(65));
    }

    function _edgy(bytes1 die, uint256 bits) private pure returns (uint32) {
        return uint32((2 ** bits - 1) * uint8(die & 0x3f) / 0x3f);
    }

    function _price(bytes1 die) private pure returns (int40) {
        if (die < 0x04) return die < 0x02 ? type(int40).min : type(int40).max;
        return int40(uint40(uint8(die) % 7)) - 3;
    }
}

contract TwinsTest is Twin {
    address[] private _signers;

    function setUp() external {
        (_signers, _separator) = (_accounts("member", 6), "separator");
    }

    function testFuzz_TheScanTakesWhatItsTwinTakes(uint256 seed, int8 price, uint16 spoilt) external view {
        bytes memory book = _book(seed);
        if (seed % 3 == 0) book[spoilt % book.length] ^= bytes1(uint8(2 ** (seed / 3 % 8)));
        if (seed % 7 == 0) book = this.cut(book, spoilt % book.length);
        uint256 filter = seed % 5 == 0 ? 1 << uint8(uint160(_signers[spoilt % 6])) : 0;
        (bytes32 fast, uint256 next) = this.scan(book, price % 4, filter);
        (bytes32 plain, uint256 plainNext) = this.plainScan(book, price % 4, filter);
        VM.assertEq(next, plainNext);
        VM.assertEq(fast, plain);
    }

    function test_TheDrawnBooksAreOftenTakenWholeAndOftenNot() external view {
        uint256 whole = 0;
        for (uint256 seed = 0; seed < 40; ++seed) {
            (, uint256 next) = this.scan(_book(seed), 0, 0);
            if (next == 6 * 119) ++whole;
        }
        VM.assertTrue(whole >= 5 && whole <= 35);
    }

    function test_TheScanStopsAtARepeatAHighSAndTheZeroAddress() external view {
        bytes memory first = _entry(Plain(_signers[0], false, 1, 1, 1), ROUND, _signers[0]);
        (, uint256 next) = this.scan(bytes.concat(first, first), 0, 0);
        VM.assertEq(next, 119);
        (, next) = this.scan(this.mirrored(first), 0, 0);
        VM.assertEq(next, 0);
        bytes memory nobody = _entry(Plain(address(0), false, 1, 1, 1), ROUND, _signers[0]);
        nobody[118] = 0x63;
        (, next) = this.scan(nobody, 0, 0);
        VM.assertEq(next, 0);
    }

    function testFuzz_ABidIsReadAsItsTwinReadsIt(uint256 seed) external view {
        bytes memory packed = _drawn(_signers[0], seed);
        (Bid memory bid, bool sound) = this.read(packed);
        try this.fastRead(packed) returns (bytes32 hash) {
            VM.assertTrue(sound);
            VM.assertEq(hash, keccak256(abi.encode(bid)));
        } catch {
            VM.assertTrue(!sound);
        }
    }

    function testFuzz_ASignerIsRecoveredAsItsTwinRecoversIt(bytes32 hash, uint8 place, uint8 value) external view {
        bytes memory signature = _sign(_signers[0], hash);
        if (place % 4 == 0) signature[64] = bytes1(value % 30);
        if (place % 4 == 1) signature[place % 65] = bytes1(value);
        if (place % 4 == 2) signature = this.mirrored(signature);
        VM.assertTrue(this.fastRecover(hash, signature) == this.recover(hash, signature));
    }

    function testFuzz_ARootIsItsTwins(uint256 seed, uint8 count) external pure {
        bytes32[] memory leaves = new bytes32[](count % 40);
        for (uint256 i = 0; i < leaves.length; ++i) {
            leaves[i] = keccak256(abi.encode(seed, i));
        }
        bytes32 plain = _root(leaves);
        VM.assertEq(Merkle.root(leaves), plain);
    }

    function scan(bytes calldata data, int256 price, uint256 filter) external view returns (bytes32, uint256 next) {
        Pass memory pass = _pass(data.length, price, filter);
        next = Scan.ordinary(pass, data, 0);
        return (_digest(pass), next);
    }

    function fastRead(bytes calldata data) external pure returns (bytes32) {
        return Bids.read(Bids.reader(ROUND), data, 0);
    }

    function fastRecover(bytes32 hash, bytes calldata signature) external view returns (address) {
        return Signatures.recover(_separator, hash, signature, 0);
    }

    function cut(bytes calldata data, uint256 length) external pure returns (bytes memory) {
        return data[:length];
    }

    /// @dev With the other signature that fits the one at the end.
    function mirrored(bytes calldata data) external pure returns (bytes memory) {
        uint256 s = data.length - 33;
        return abi.encodePacked(data[:s], ORDER - uint256(bytes32(data[s:])), 55 - uint8(data[s + 32]));
    }

    /// @dev Each bid is properly signed, also those that are malformed.
    function _book(uint256 seed) private view returns (bytes memory book) {
        for (uint256 i = 0; i < _signers.length; ++i) {
            bytes memory packed = _drawn(_signers[i], seed);
            (Bid memory bid,) = this.read(packed);
            bytes memory signature = _sign(bid.member, keccak256(abi.encode(bid)));
            if (i % 2 == 0) signature[64] = bytes1(uint8(signature[64]) - 27);
            book = bytes.concat(book, hex"00", this.cut(packed, 53), signature);
        }
    }
}

/// @dev On the shipped bytecode: an entry that is marked as special goes through `Books._take` instead of the scan.
contract BothPathsTest is Harness {
    function setUp() external {
        _start(_testToken(6), 5);
        _closeGate(_open());
    }

    function testFuzz_EitherPathGivesTheSameAnswer(uint256 seed, uint8 marks, int8 price, uint8 volume) external {
        bytes32[] memory leaves = new bytes32[](5);
        bytes memory fast;
        bytes memory mixed;
        for (uint256 i = 0; i < 5; ++i) {
            bytes32 dice = keccak256(abi.encode(seed, i));
            Plain memory bid = Plain(_members[i], dice[0] < 0x80, 1, int40(uint40(uint8(dice[1]) % 5)) - 2, 1);
            bytes memory entry = _entry(bid, 1, dice[2] < 0x08 ? _auditors[0] : bid.member);
            (leaves[i], fast) = (_hash(bid, 1), bytes.concat(fast, entry));
            if ((marks >> i) & 1 == 1) entry[0] = 0x40;
            mixed = bytes.concat(mixed, entry);
        }
        Books.Claim memory claim = Books.Claim(5, _root(leaves), price % 3, volume % 3);
        VM.assertEq(_answer(claim, mixed), _answer(claim, fast));
    }

    /// @dev Always reverts, so that the round stays open.
    function post(Books.Claim calldata claim, bytes calldata bids) external {
        books.postBook(1, claim, 0, bids);
        revert(string(abi.encode(rounds.roundState(1))));
    }

    function _answer(Books.Claim memory claim, bytes memory bids) private returns (bytes32 answer) {
        try this.post(claim, bids) {}
        catch (bytes memory reason) {
            return keccak256(reason);
        }
    }
}
