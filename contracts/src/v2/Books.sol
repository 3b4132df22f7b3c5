// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Auction, Tally} from "../libraries/Auction.sol";
import {Bid, Bids} from "../libraries/Bids.sol";
import {Merkle} from "../libraries/Merkle.sol";
import {DirectMessages, Entry} from "./DirectMessages.sol";
import {Orders} from "./libraries/Orders.sol";
import {Pass, Scan} from "./libraries/Scan.sol";
import {Part} from "./Part.sol";
import {Rounds, Timetable} from "./Rounds.sol";

/// @title The book of orders and the auction's result
/// @notice A book comes in chunks. Until its last chunk passes it is a draft, which counts for nothing and which a chunk
/// at offset 0 starts afresh. Checking it calls no member's code, and reads nothing that a member can still change.
abstract contract Books is Part {
    using Auction for Tally;
    using Orders for Bids.Reader;
    using Scan for Pass;

    /// @dev If nothing trades, `price` is one at which nothing would, such as the highest bid.
    struct Claim {
        uint32 count;
        bytes32 root;
        int40 price;
        uint64 volumeWh;
    }

    struct Draft {
        // Of the claim and the number of direct messages, since a late cancellation undoes what was checked.
        bytes32 basis;
        uint168 lastKey;
        uint32 posted;
        uint32 directBids;
        uint24 chunkSize;
        Tally tally;
    }

    mapping(uint32 round => Draft) private _drafts;
    mapping(uint32 round => mapping(uint256 chunk => bytes32)) private _chunkRoots;

    event BidsPosted(uint32 indexed round, bytes32 claimHash, uint32 offset, uint256 count);

    error WrongChunk(uint256 offset);
    error WrongRoot(bytes32 claimed, bytes32 computed);
    error DirectBidsDropped(uint256 dropped);

    /// @notice The poster sends entries, ascending by member and number, after the gate. All chunks but the last hold
    /// the same power of two. Once the book is accepted: each order is its member's word for this round, none stands
    /// twice, no direct message is ignored, and the root, the price and the volume are those of these orders.
    function postBook(uint32 round, Claim calldata claimed, uint32 offset, bytes calldata bids) external {
        Rounds(ROUNDS).checkPoster(round, msg.sender);
        DirectMessages.Summary memory direct = DirectMessages(INBOX).summaryOf(round);
        bytes32 claimHash = keccak256(abi.encode(claimed));
        Draft memory draft = _resume(round, keccak256(abi.encode(claimHash, direct.messages)), offset);
        bytes32[] memory leaves = _check(round, draft, bids, claimed.price, direct.filter);
        uint256 chunk = _count(draft, leaves.length, claimed.count);
        emit BidsPosted(round, claimHash, offset, leaves.length);

        bytes32 root = Merkle.root(leaves);
        if (draft.posted < claimed.count) {
            (_drafts[round], _chunkRoots[round][chunk]) = (draft, root);
            return;
        }
        if (draft.directBids != direct.bids) revert DirectBidsDropped(direct.bids - draft.directBids);
        root = _wholeRoot(round, chunk, root);
        if (root != claimed.root) revert WrongRoot(claimed.root, root);
        draft.tally.check(claimed.price, claimed.volumeWh);
        Rounds(ROUNDS).acceptBook(round, root, claimed.volumeWh == 0 ? int40(0) : claimed.price, claimed.volumeWh);
    }

    function _resume(uint32 round, bytes32 basis, uint32 offset) private view returns (Draft memory draft) {
        if (offset == 0) return Draft(basis, 0, 0, 0, 0, Auction.emptyTally());
        draft = _drafts[round];
        if (draft.basis != basis || draft.posted != offset) revert WrongChunk(offset);
    }

    /// @dev Checks each entry, adds it to the draft, and returns their hashes.
    function _check(uint32 round, Draft memory draft, bytes calldata bids, int256 price, uint256 directFilter)
        private
        view
        returns (bytes32[] memory leaves)
    {
        Timetable memory times = Rounds(ROUNDS).openTimes(round);
        leaves = new bytes32[](bids.length / Orders.SIZE);
        Pass memory pass =
            Pass(draft.lastKey, 0, leaves, draft.tally, Bids.reader(round), price, _separator(), directFilter);
        for (uint256 i = 0; i < bids.length;) {
            i = pass.ordinary(bids, i);
            if (i < bids.length) i += _take(pass, draft, bids[i:], times);
        }
        draft.lastKey = uint168(pass.lastKey);
        // Standing orders are longer, so there may be fewer than there was room for.
        uint256 count = pass.count;
        assembly ("memory-safe") {
            mstore(leaves, count)
        }
    }

    /// @dev Checks the entry at the start of `data`, of whatever kind, and returns its size.
    function _take(Pass memory pass, Draft memory draft, bytes calldata data, Timetable memory times)
        private
        view
        returns (uint256 size)
    {
        bool standing = uint8(data[0]) >= Orders.STANDING;
        size = standing ? Orders.SIZE + Orders.TERMS_SIZE : Orders.SIZE;
        if (data.length < size) revert BadLength(data.length);
        (uint8 number, bytes32 hash) = pass.reader.read(data);
        Bid memory bid = pass.reader.bid;
        uint256 key = uint256(uint160(bid.member)) << 8 | number;
        if (key <= pass.lastKey) revert NotAscending(bid.member);

        bytes32 signed = standing ? Orders.standingHash(bid, number, data[Orders.SIZE:size], times) : hash;
        address signer = _keyOf(signed, data[Orders.SIGNATURE_AT:Orders.SIZE]);
        Entry memory entry = Entry(uint32(bid.round), bid.member, number, uint32(bid.nonce), standing, hash, signer);
        // slither-disable-next-line calls-loop
        if (DirectMessages(INBOX).admit(entry, times.gateClosesAt)) ++draft.directBids;

        (pass.lastKey, pass.leaves[pass.count++]) = (key, hash);
        pass.tally.add(pass.price, bid.side == Bids.BUY, bid.price, bid.energyWh);
    }

    function _wholeRoot(uint32 round, uint256 lastChunk, bytes32 lastRoot) private view returns (bytes32) {
        bytes32[] memory roots = new bytes32[](lastChunk + 1);
        for (uint256 chunk = 0; chunk < lastChunk; ++chunk) {
            roots[chunk] = _chunkRoots[round][chunk];
        }
        roots[lastChunk] = lastRoot;
        return Merkle.root(roots);
    }

    /// @dev Counts a chunk of `count` into the draft of a book of `total`, and returns which chunk it is.
    function _count(Draft memory draft, uint256 count, uint256 total) private pure returns (uint256 chunk) {
        (uint256 offset, uint256 end) = (draft.posted, draft.posted + count);
        // No transaction holds 2^24 entries.
        if (offset == 0) draft.chunkSize = uint24(count);
        bool fits = end < total ? count == draft.chunkSize && count != 0 && count & (count - 1) == 0 : end == total;
        if (!fits || count > draft.chunkSize) revert WrongChunk(offset);
        draft.posted = uint32(end);
        return offset == 0 ? 0 : offset / draft.chunkSize;
    }
}
