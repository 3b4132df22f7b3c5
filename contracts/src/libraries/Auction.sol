// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @notice What one pass over the book learns about a claimed price.
struct Tally {
    uint256 demandAboveWh;
    uint256 demandAtWh;
    uint256 supplyBelowWh;
    uint256 supplyAtWh;
    // The nearest limit prices on either side of the claimed one, of bids and asks alike.
    int256 nextBelow;
    int256 nextAbove;
}

/// @title Checks the double auction's result without sorting the book
library Auction {
    error PriceDoesNotClear(int256 price);
    error WrongPrice(int256 claimed, int256 midpoint);
    error WrongVolume(uint256 claimedWh, uint256 clearedWh);

    function emptyTally() internal pure returns (Tally memory) {
        return Tally(0, 0, 0, 0, type(int64).min, type(int64).max);
    }

    function add(Tally memory tally, int256 claimed, bool buys, int256 price, uint256 energyWh) internal pure {
        // A book has under 2^32 bids of under 2^32 Wh each.
        unchecked {
            if (price > claimed) {
                if (price < tally.nextAbove) tally.nextAbove = price;
                if (buys) tally.demandAboveWh += energyWh;
            } else if (price < claimed) {
                if (price > tally.nextBelow) tally.nextBelow = price;
                if (!buys) tally.supplyBelowWh += energyWh;
            } else if (buys) {
                tally.demandAtWh += energyWh;
            } else {
                tally.supplyAtWh += energyWh;
            }
        }
    }

    /// @notice Reverts unless the price and the volume are the rule's.
    /// @dev If the volume at this price fills all demand above it and all supply below it, no price trades more. The
    /// rule's interval then ends at this price wherever an order at this price bounds it, and otherwise at the nearest
    /// other order. With no volume there is no price: the claimed one only witnesses that nothing crosses.
    function check(Tally memory tally, int256 price, uint256 volumeWh) internal pure {
        uint256 demandWh = tally.demandAboveWh + tally.demandAtWh;
        uint256 supplyWh = tally.supplyBelowWh + tally.supplyAtWh;
        uint256 clearedWh = demandWh < supplyWh ? demandWh : supplyWh;
        if (tally.demandAboveWh > clearedWh || tally.supplyBelowWh > clearedWh) revert PriceDoesNotClear(price);
        if (volumeWh != clearedWh) revert WrongVolume(volumeWh, clearedWh);
        if (volumeWh == 0) return;

        // The highest filled ask or unfilled bid, and the lowest filled bid or unfilled ask.
        int256 low = volumeWh > tally.supplyBelowWh || volumeWh < demandWh ? price : tally.nextBelow;
        int256 high = volumeWh > tally.demandAboveWh || volumeWh < supplyWh ? price : tally.nextAbove;
        // The shift rounds down, also below zero.
        int256 midpoint = (low + high) >> 1;
        if (price != midpoint) revert WrongPrice(price, midpoint);
    }
}
