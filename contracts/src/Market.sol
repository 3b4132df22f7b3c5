// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Accounts} from "./Accounts.sol";
import {Roles} from "./Roles.sol";
import {Settlement} from "./Settlement.sol";

/// @title A local energy market's money and record
/// @notice It cannot be upgraded or paused, and no role can move a deposit. It has had no outside audit.
contract Market is Settlement {
    uint256 private immutable DEPLOYMENT_BLOCK;

    /// @notice The sender becomes the owner and the first operator.
    constructor(IERC20Metadata currency, address[] memory auditors, uint8 quorum)
        Roles(auditors, quorum)
        Accounts(currency)
    {
        DEPLOYMENT_BLOCK = block.number;
    }

    /// @notice Where a reader starts to look for events.
    function deploymentBlock() external view returns (uint256) {
        return DEPLOYMENT_BLOCK;
    }
}
