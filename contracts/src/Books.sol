// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {DirectMessages} from "./DirectMessages.sol";
import {Auction, Tally} from "./libraries/Auction.sol";
import {Bid, Bids} from "./libraries/Bids.sol";
import {Merkle} from "./libraries/Merkle.sol";
import {Offers} from "./libraries/Offers.sol";
import {Signatures} from "./libraries/Signatures.sol";

/// @title The book of bids and the list of offers
/// @notice Each comes in chunks. Until its last chunk passes it is a draft, which counts for nothing and which a chunk
/// at offset 0 starts afresh. After that it is final.
abstract contract Books is DirectMessages {
    using Auction for Tally;
    using Bids for Bids.Reader;

    /// @dev If nothing trades, `price` is one at which nothing would, such as the highest bid.
    struct Claim {
        uint32 count;
        bytes32 root;
        int40 price;
        uint64 volumeWh;
    }

    struct BookDraft {
        bytes32 claimHash;
        address lastMember;
        uint32 posted;
        uint32 directBids;
        uint16 chunkSize;
        uint16 chunks;
        Tally tally;
        bytes32[] roots;
    }

    struct OffersDraft {
        uint192 lastKey;
        uint32 posted;
        uint32 count;
        bytes32 hash;
    }

    mapping(uint32 round => BookDraft) private _bookDrafts;
    mapping(uint32 round => OffersDraft) private _offersDrafts;

    event BidsPosted(uint32 indexed round, bytes32 claimHash, uint32 offset, uint256 count);
    event BookAccepted(uint32 indexed round, bytes32 root, int40 price, uint64 volumeWh);
    event OffersPosted(uint32 indexed round, uint32 count, uint32 offset, bytes offers);
    event OffersAccepted(uint32 indexed round, bytes32 hash);

    error WrongChunk(uint256 offset);
    error WrongRoot(bytes32 claimed, bytes32 computed);
    error DirectBidsDropped(uint256 dropped);
    error OffersAreFinal(uint32 round);

    /// @notice The operator posts packed bids, ascending by member, after the gate. All chunks but the last hold the
    /// same power of two. Once the book is accepted: each bid was signed for this round by a member, no member stands
    /// twice, no direct message is ignored, and the root, the price and the volume are those of these bids.
    function postBook(uint32 round, Claim calldata claimed, uint32 offset, bytes calldata bids) external onlyOperator {
        _inPhase(round, Phase.Open);
        Round storage state = _afterGate(round);
        uint256 count = _countOf(bids, Bids.SIZE);
        BookDraft memory draft = _resume(round, claimed, offset, count);
        draft.roots[draft.chunks++] = _checkBids(round, draft, bids, claimed.price, state.times.gateClosesAt);
        emit BidsPosted(round, draft.claimHash, offset, count);

        if (draft.posted == claimed.count) {
            _accept(state, round, claimed, draft);
        } else {
            _bookDrafts[round] = draft;
        }
    }

    /// @notice The operator posts `count` packed offers, ascending by member and number, after the gate. Once they are
    /// accepted: each was signed for this round by a member, and none stands twice.
    function postOffers(uint32 round, uint32 count, uint32 offset, bytes calldata offers) external onlyOperator {
        Round storage state = _afterGate(round);
        if (state.offersAccepted) revert OffersAreFinal(round);
        OffersDraft memory draft = offset == 0 ? OffersDraft(0, 0, count, 0) : _offersDrafts[round];
        if (draft.posted != offset || draft.count != count) revert WrongChunk(offset);
        for (bytes calldata rest = offers; rest.length != 0; ++draft.posted) {
            uint256 size = _checkOffer(draft, rest, round, state.times.gateClosesAt);
            rest = rest[size:];
        }
        emit OffersPosted(round, count, offset, offers);

        if (draft.posted < count) {
            _offersDrafts[round] = draft;
        } else {
            state.offersAccepted = true;
            _transcribe(state, "offers", draft.hash);
            emit OffersAccepted(round, draft.hash);
        }
    }

    function _discardDraft(uint32 round) internal override {
        delete _bookDrafts[round].claimHash;
    }

    function _accept(Round storage state, uint32 round, Claim calldata claimed, BookDraft memory draft) private {
        if (draft.directBids != state.directBids) revert DirectBidsDropped(state.directBids - draft.directBids);
        bytes32 root = Merkle.root(draft.roots);
        if (root != claimed.root) revert WrongRoot(claimed.root, root);
        draft.tally.check(claimed.price, claimed.volumeWh);

        int40 price = claimed.volumeWh == 0 ? int40(0) : claimed.price;
        (state.phase, state.price, state.volumeWh, state.bookRoot) = (Phase.Cleared, price, claimed.volumeWh, root);
        _transcribe(state, "book", keccak256(abi.encode(root, price, claimed.volumeWh)));
        emit BookAccepted(round, root, price, claimed.volumeWh);
    }

    /// @dev The draft with this chunk counted in, and with a place for the root of every chunk.
    function _resume(uint32 round, Claim calldata claimed, uint32 offset, uint256 count)
        private
        view
        returns (BookDraft memory draft)
    {
        bytes32 claimHash = keccak256(abi.encode(claimed));
        uint256 end = offset + count;
        if (end > claimed.count || (count == 0 && claimed.count != 0)) revert WrongChunk(offset);
        if (offset == 0) {
            if (end < claimed.count && count & (count - 1) != 0) revert WrongChunk(offset);
            (draft.claimHash, draft.chunkSize, draft.tally) =
            (claimHash, SafeCast.toUint16(count), Auction.emptyTally());
            draft.roots = new bytes32[](end == 0 ? 1 : (claimed.count + count - 1) / count);
        } else {
            draft = _bookDrafts[round];
            bool fits = end < claimed.count ? count == draft.chunkSize : count <= draft.chunkSize;
            if (draft.claimHash != claimHash || draft.posted != offset || !fits) revert WrongChunk(offset);
        }
        draft.posted = uint32(end);
    }

    /// @dev Checks each bid, adds it to the draft, and returns the root of the chunk.
    function _checkBids(uint32 round, BookDraft memory draft, bytes calldata bids, int256 price, uint256 gateClosesAt)
        private
        view
        returns (bytes32)
    {
        bytes32[] memory leaves = new bytes32[](bids.length / Bids.SIZE);
        bytes32 separator = _domainSeparatorV4();
        Bids.Reader memory reader = Bids.reader(round);
        Bid memory bid = reader.bid;
        // Offsets stay inside the calldata, and counts below the claim's uint32.
        unchecked {
            for (uint256 i = 0; i < leaves.length; ++i) {
                bytes32 hash = leaves[i] = reader.read(bids, i * Bids.SIZE);
                address member = bid.member;
                if (member <= draft.lastMember) revert NotAscending(member);
                draft.lastMember = member;
                if (Signatures.recover(separator, hash, bids, i * Bids.SIZE + Bids.SIGNATURE_AT) != member) {
                    revert BadSignature(member);
                }
                if (_memberAt(member, gateClosesAt).lastDirectRound >= round && _answersDirect(bid, hash)) {
                    ++draft.directBids;
                }
                draft.tally.add(price, bid.side == Bids.BUY, bid.price, bid.energyWh);
            }
        }
        return Merkle.root(leaves);
    }

    /// @dev Checks the offer at the start of `data`, adds it to the draft, and returns its size.
    function _checkOffer(OffersDraft memory draft, bytes calldata data, uint32 round, uint256 gateClosesAt)
        private
        view
        returns (uint256)
    {
        if (draft.posted == draft.count) revert WrongChunk(draft.posted);
        (uint192 key, bytes32 hash, uint256 size) = Offers.read(data, round);
        address member = address(uint160(key >> 32));
        if (key <= draft.lastKey) revert NotAscending(member);
        if (Signatures.recover(_domainSeparatorV4(), hash, data, 0) != member) revert BadSignature(member);
        _memberAt(member, gateClosesAt);
        (draft.lastKey, draft.hash) = (key, keccak256(abi.encode(draft.hash, hash)));
        return size;
    }
}
