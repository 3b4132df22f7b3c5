// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Bid, Bids} from "../../libraries/Bids.sol";
import {Timetable} from "../Rounds.sol";

/// @title Reads the entries of a book
/// @dev An entry is one byte, a packed bid, and for a standing order its own terms. The byte is the order's number, plus
/// 64 if it is not signed by the member's own key, plus 128 for a standing order. The terms are big-endian, in bytes:
/// energy 4, weekdays 1, arrival 2, departure 2, valid from 4, valid until 4. The bid is then what the order comes to in
/// this round.
library Orders {
    using Bids for Bids.Reader;

    uint256 internal constant SIZE = 1 + Bids.SIZE;
    uint256 internal constant SIGNATURE_AT = 1 + Bids.SIGNATURE_AT;
    uint256 internal constant TERMS_SIZE = 17;
    uint8 internal constant MAX_NUMBER = 63;
    uint8 internal constant STANDING = 128;
    uint256 private constant MAX_STANDING_SECONDS = 90 days;
    bytes32 private constant TYPE_HASH = keccak256(
        "Order(address member,uint32 round,string side,uint32 energyWh,int40 priceMicroPerKWh,"
        "uint32 arrival,uint32 departure,uint24 minPowerW,uint24 maxPowerW,string phases,"
        "bool hasFallback,int40 fallbackMicroPerKWh,uint32 nonce,uint8 number)"
    );
    bytes32 private constant STANDING_TYPE_HASH = keccak256(
        "StandingOrder(address member,uint8 number,string side,int40 priceMicroPerKWh,uint24 minPowerW,"
        "uint24 maxPowerW,string phases,uint32 nonce,uint32 energyWh,uint8 weekdays,uint16 arrivalMinute,"
        "uint16 departureMinute,uint32 validFrom,uint32 validUntil)"
    );

    error BeyondStandingOrder(address member);

    /// @notice Reads the bid of the entry at the start of `data` into `reader.bid`. Order 0 is hashed as a `Bid`.
    function read(Bids.Reader memory reader, bytes calldata data) internal pure returns (uint8 number, bytes32 hash) {
        number = uint8(data[0]) & MAX_NUMBER;
        hash = reader.read(data[1:SIZE], 0);
        if (number != 0) {
            bytes32 bidTypeHash = reader.bid.typeHash;
            reader.bid.typeHash = TYPE_HASH;
            hash = keccak256(abi.encode(reader.bid, number));
            reader.bid.typeHash = bidTypeHash;
        }
    }

    /// @notice The hash of the standing order behind a bid. It reverts if the bid is for more energy, or if its stay
    /// lies outside the round or the order's range. Auditors check the days and hours, which need a time zone.
    function standingHash(Bid memory bid, uint8 number, bytes calldata packed, Timetable memory times)
        internal
        pure
        returns (bytes32)
    {
        uint136 terms = uint136(bytes17(packed));
        (uint32 energyWh, uint32 from, uint32 until) = (uint32(terms >> 104), uint32(terms >> 32), uint32(terms));
        uint256 end = times.slotsStart + uint256(times.slotSeconds) * times.slotCount;
        if (
            bid.energyWh > energyWh || bid.arrival < from || bid.departure > until || bid.arrival < times.slotsStart
                || bid.departure > end || until > from + MAX_STANDING_SECONDS
        ) revert BeyondStandingOrder(bid.member);
        bytes memory shared = abi.encode(
            STANDING_TYPE_HASH, bid.member, number, bid.side, bid.price, bid.minPowerW, bid.maxPowerW, bid.phases
        );
        bytes memory own =
            abi.encode(bid.nonce, energyWh, uint8(terms >> 96), uint16(terms >> 80), uint16(terms >> 64), from, until);
        return keccak256(bytes.concat(shared, own));
    }
}
