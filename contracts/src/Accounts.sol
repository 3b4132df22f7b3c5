// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ReentrancyGuard} from "@openzeppelin/contracts/utils/ReentrancyGuard.sol";
import {Rounds} from "./Rounds.sol";

/// @title Members and their deposits
/// @notice Bids are secret until the gate closes, so any deposit may be backing one. Money that a member asks for
/// therefore stays chargeable by the rounds already open, and by no later one. It follows that what the oldest running
/// round can charge never shrinks.
abstract contract Accounts is Rounds, ReentrancyGuard {
    using SafeERC20 for IERC20Metadata;

    /// @dev A bid or a payment usually touches only the first storage slot.
    struct Account {
        uint128 free;
        bool enrolled;
        uint40 enrolledAt;
        // The newest round with a message that the member sent to the contract.
        uint32 lastDirectRound;
        uint128 leaving;
        uint32 leavingAfter;
    }

    /// @dev A member 20, the meter key's curve 1 (0 for no key, 1 secp256k1, 2 P-256), its compressed point 33.
    uint256 internal constant MEMBER_SIZE = 54;
    /// @dev Leaves room in a uint128 for all deposits and any one payment, so crediting an account cannot fail.
    uint256 private constant MAX_HELD = 2 ** 127;

    IERC20Metadata private immutable TOKEN;
    uint8 private immutable DECIMALS;
    mapping(address member => Account) private _accounts;
    mapping(address sender => mapping(bytes32 memo => bool)) private _usedMemos;

    event Enrolled(bytes entries, uint256 time);
    event Deposited(address indexed payer, bytes32 indexed memo, address[] members, uint128[] amounts);
    event WithdrawalRequested(address indexed member, bytes32 indexed memo, uint256 amount, uint32 afterRound);
    event Withdrawn(address indexed member, uint256 amount);

    error UnsupportedDecimals(uint8 decimals);
    error NotAMember(address account);
    error AlreadyEnrolled(address member);
    error FeeOnTransfer(uint256 sent, uint256 received);
    error DepositsFull();
    error MemoUsed(bytes32 memo);
    error Overdraft(address member, uint256 amount, uint256 available);
    error NothingToClaim(address member);

    constructor(IERC20Metadata currency) {
        TOKEN = currency;
        DECIMALS = currency.decimals();
        if (DECIMALS != 6 && DECIMALS != 18) revert UnsupportedDecimals(DECIMALS);
    }

    /// @notice The operator enrols new members, who can see their meter keys before they deposit. The keys stand in the
    /// event alone, as it is auditors who check meters' signatures.
    function enrol(bytes calldata entries) external onlyOperator {
        uint256 count = _countOf(entries, MEMBER_SIZE);
        for (uint256 i = 0; i < count; ++i) {
            address member = address(bytes20(entries[i * MEMBER_SIZE:]));
            if (member == address(0)) revert ZeroAddress();
            Account storage account = _accounts[member];
            if (account.enrolled) revert AlreadyEnrolled(member);
            (account.enrolled, account.enrolledAt) = (true, uint40(block.timestamp));
        }
        emit Enrolled(entries, block.timestamp);
    }

    /// @notice Anyone pays in for members. A sender can use each `memo` but zero once, so a retry cannot pay twice.
    function deposit(address[] calldata members, uint128[] calldata amounts, bytes32 memo) external nonReentrant {
        if (members.length != amounts.length) revert BadLength(amounts.length);
        _useMemo(memo);
        uint256 total = 0;
        for (uint256 i = 0; i < members.length; ++i) {
            _member(members[i]).free += amounts[i];
            total += amounts[i];
        }
        emit Deposited(msg.sender, memo, members, amounts);

        uint256 before = TOKEN.balanceOf(address(this));
        if (before + total > MAX_HELD) revert DepositsFull();
        TOKEN.safeTransferFrom(msg.sender, address(this), total);
        uint256 received = TOKEN.balanceOf(address(this)) - before;
        if (received != total) revert FeeOnTransfer(total, received);
    }

    /// @notice A member asks for money. It is paid at once if no round is running, and otherwise by `claim` when those
    /// rounds have ended. An earlier request is paid if it is due, and otherwise joins this one.
    function withdraw(uint128 amount, bytes32 memo) external nonReentrant {
        _useMemo(memo);
        Account storage account = _member(msg.sender);
        if (amount > account.free) revert Overdraft(msg.sender, amount, account.free);
        uint256 due = _release(account);
        account.free -= amount;
        account.leaving += amount;
        account.leavingAfter = roundCount();
        emit WithdrawalRequested(msg.sender, memo, amount, account.leavingAfter);
        due += _release(account);
        if (due != 0) TOKEN.safeTransfer(msg.sender, due);
    }

    /// @notice A member takes what it asked for. Nobody's consent is needed.
    function claim() external nonReentrant {
        uint256 due = _release(_accounts[msg.sender]);
        if (due == 0) revert NothingToClaim(msg.sender);
        TOKEN.safeTransfer(msg.sender, due);
    }

    function token() external view returns (IERC20Metadata) {
        return TOKEN;
    }

    function accountOf(address member) external view returns (Account memory) {
        return _accounts[member];
    }

    function decimals() public view returns (uint8) {
        return DECIMALS;
    }

    /// @dev Credits or debits; free money goes first. A debit has passed `_checkCovers`.
    function _move(address member, int256 amount) internal {
        Account storage account = _accounts[member];
        // A payment fits 96 bits and a balance 128, so nothing here overflows, and the cover bounds the shortfall.
        unchecked {
            int256 free = int256(uint256(account.free)) + amount;
            if (free < 0) {
                account.leaving -= uint128(uint256(-free));
                free = 0;
            }
            account.free = uint128(uint256(free));
        }
    }

    function _checkCovers(address member, uint32 round, uint256 amount) internal view {
        Account storage account = _member(member);
        uint256 available = account.free;
        if (amount <= available) return;
        if (round <= account.leavingAfter) available += account.leaving;
        if (amount > available) revert Overdraft(member, amount, available);
    }

    /// @dev A round's members are those enrolled before its gate closed.
    function _memberAt(address member, uint256 gateClosesAt) internal view returns (Account storage account) {
        account = _accounts[member];
        if (!account.enrolled || account.enrolledAt >= gateClosesAt) revert NotAMember(member);
    }

    function _member(address member) internal view returns (Account storage account) {
        account = _accounts[member];
        if (!account.enrolled) revert NotAMember(member);
    }

    function _useMemo(bytes32 memo) private {
        if (memo == 0) return;
        if (_usedMemos[msg.sender][memo]) revert MemoUsed(memo);
        _usedMemos[msg.sender][memo] = true;
    }

    function _release(Account storage account) private returns (uint256 due) {
        if (account.leavingAfter > endedThrough() || account.leaving == 0) return 0;
        due = account.leaving;
        account.leaving = 0;
        emit Withdrawn(msg.sender, due);
    }
}
