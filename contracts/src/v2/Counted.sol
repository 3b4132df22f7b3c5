// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Part} from "./Part.sol";

/// @title A part that counts its changes, so that a reader can tell when a provider has left out an event
abstract contract Counted is Part {
    uint64 internal _changes;

    function changeCount() external view returns (uint64) {
        return _changes;
    }
}
