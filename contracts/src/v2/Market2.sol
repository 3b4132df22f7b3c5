// SPDX-License-Identifier: MIT
/* solhint-disable one-contract-per-file, no-empty-blocks */
pragma solidity ^0.8.30;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Books} from "./Books.sol";
import {Council} from "./Council.sol";
import {Inbox} from "./Inbox.sol";
import {Members} from "./Members.sol";
import {Settlement} from "./Settlement.sol";
import {Vault} from "./Vault.sol";

/// @title A local energy market's money and record, with the five parts that it creates in this order
/// @notice None can be upgraded or paused, and no role can move a deposit. They have had no outside audit.
contract Market2 is Council {
    constructor(IERC20Metadata currency, address[] memory auditors, uint8 quorum, address earlier, bytes32 codeHash)
        Council(currency, auditors, quorum, earlier, codeHash)
    {}
}

contract MembersPart is Members {}

contract VaultPart is Vault {}

contract RoundsPart is Settlement {}

contract InboxPart is Inbox {}

contract BooksPart is Books {}
