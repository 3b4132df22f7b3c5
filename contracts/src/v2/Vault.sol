// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {Balances, PLACES} from "./Balances.sol";
import {Council} from "./Council.sol";
import {Members} from "./Members.sol";
import {Rounds} from "./Rounds.sol";
import {Consent} from "./Signing.sol";

/// @title The deposits
/// @notice Tokens leave only at a member's request, to the address that it named. No role can stop that.
abstract contract Vault is Balances, ReentrancyGuardTransient {
    using SafeERC20 for IERC20;

    bytes32 private constant DEPOSIT_TYPE_HASH =
        keccak256("Deposit(address member,uint96 amount,bytes32 memo,uint40 deadline)");
    bytes32 private constant WITHDRAWAL_TYPE_HASH =
        keccak256("Withdrawal(address member,uint96 amount,address to,bytes32 memo,uint40 deadline)");

    IERC20 private immutable TOKEN = Council(msg.sender).token();

    mapping(address account => mapping(bytes32 memo => bool)) private _usedMemos;

    event Deposited(address indexed payer, bytes32 indexed memo, address[] members, uint96[] amounts);
    event DepositRelayed(address indexed member, bytes32 indexed memo, uint256 amount);
    event WithdrawalRequested(
        address indexed member, bytes32 indexed memo, uint256 place, uint256 amount, uint32 afterRound, address to
    );
    event WithdrawalsRedirected(address indexed member, bytes32 indexed memo, address to);
    event Withdrawn(address indexed member, uint256 place, uint256 amount, address to);

    error FeeOnTransfer(uint256 sent, uint256 received);
    error DepositsFull();
    error MemoUsed(bytes32 memo);
    error BadRecipient(address to);
    error Overdraft(address member, uint256 amount, uint256 available);
    error TooManyRequests(address member);
    error NothingToClaim(address member);

    /// @notice Anyone pays in for members. An account can use each `memo` once, so a retry cannot pay twice.
    function deposit(address[] calldata members, uint96[] calldata amounts, bytes32 memo) external nonReentrant {
        if (members.length != amounts.length) revert BadLength(amounts.length);
        uint256 total = 0;
        for (uint256 i = 0; i < members.length; ++i) {
            _credit(members[i], amounts[i]);
            total += amounts[i];
        }
        emit Deposited(msg.sender, memo, members, amounts);
        _collect(msg.sender, total, memo);
    }

    /// @notice Anyone moves tokens from a member's wallet to its deposit, on that wallet's own signature. The allowance
    /// can come from a signature too, if the token has ERC-2612's `permit`.
    function depositFor(address member, uint96 amount, bytes32 memo, Consent calldata consent) external nonReentrant {
        _checkDeadline(consent.deadline);
        bytes32 hash = keccak256(abi.encode(DEPOSIT_TYPE_HASH, member, amount, memo, consent.deadline));
        if (!Council(MARKET).isSignedBy(member, hash, consent.signature)) revert BadSignature(member);
        _credit(member, amount);
        emit DepositRelayed(member, memo, amount);
        _collect(member, amount, memo);
    }

    /// @notice A member asks for money. It is paid at once if no round is running, and otherwise by `claim` when those
    /// rounds have ended. An earlier request keeps its own rounds. An amount of zero sends all waiting requests to `to`
    /// instead, as when the token has blocked their recipient.
    function withdraw(address member, uint96 amount, address to, bytes32 memo, Consent calldata consent)
        external
        nonReentrant
    {
        bytes32 hash = keccak256(abi.encode(WITHDRAWAL_TYPE_HASH, member, amount, to, memo, consent.deadline));
        uint256 number = Members(MEMBERS).authorise(member, msg.sender, hash, consent);
        _useMemo(member, memo);
        if (to == address(0) || to == address(this) || to == MARKET) revert BadRecipient(to);
        Requests storage requests = _requests[number];
        if (amount == 0) {
            for (uint256 i = 0; i < PLACES; ++i) {
                if (requests.amounts[i] != 0) requests.recipients[i] = to;
            }
            emit WithdrawalsRedirected(member, memo, to);
            return;
        }

        uint256 lane = _lane(number);
        if (amount > lane >> 1) revert Overdraft(member, amount, lane >> 1);
        uint32 afterRound = Rounds(ROUNDS).roundCount();
        bool waits = afterRound > Rounds(ROUNDS).endedThrough();
        _setLane(number, lane, lane - 2 * uint256(amount) | (waits ? 1 : 0));
        uint256 place = waits ? _request(member, requests, amount, afterRound, to) : PLACES;
        emit WithdrawalRequested(member, memo, place, amount, afterRound, to);
        if (!waits) _payOut(member, place, amount, to);
    }

    /// @notice Anyone has a request paid whose rounds have ended.
    function claim(address member, uint256 place) external nonReentrant {
        Requests storage requests = _requests[Members(MEMBERS).numberOf(member)];
        uint256 amount = requests.amounts[place];
        if (amount == 0 || requests.afterRounds[place] > Rounds(ROUNDS).endedThrough()) revert NothingToClaim(member);
        requests.amounts[place] = 0;
        ++_changes;
        _payOut(member, place, amount, requests.recipients[place]);
    }

    /// @notice `Rounds` checks a chunk of payments, and with `moves` makes them. It answers for the zero sum.
    function pay(uint32 round, uint32 newest, bytes calldata payments, uint256 last, bool moves)
        external
        returns (uint256, int256)
    {
        _checkSender(ROUNDS);
        return _walk(round, newest, Members(MEMBERS).memberCount(), payments, last, moves);
    }

    function accountOf(uint32 number) external view returns (uint256 free, Requests memory requests) {
        return (_lane(number) >> 1, _requests[number]);
    }

    /// @notice What a round can take from a member.
    function chargeable(uint32 number, uint32 round) external view returns (uint256 amount) {
        amount = _lane(number) >> 1;
        Requests storage requests = _requests[number];
        for (uint256 i = 0; i < PLACES; ++i) {
            if (requests.afterRounds[i] >= round) amount += requests.amounts[i];
        }
    }

    /// @dev `_collect` reverts afterwards if the amount could have overflowed the lane.
    function _credit(address member, uint256 amount) private {
        // slither-disable-next-line calls-loop
        uint256 number = Members(MEMBERS).numberOf(member);
        uint256 lane = _lane(number);
        _setLane(number, lane, lane + 2 * amount);
    }

    /// @dev `payer` is the sender, or has signed for just this.
    function _collect(address payer, uint256 total, bytes32 memo) private {
        _useMemo(payer, memo);
        uint256 before = TOKEN.balanceOf(address(this));
        if (before + total > MAX_HELD) revert DepositsFull();
        // slither-disable-next-line arbitrary-send-erc20
        TOKEN.safeTransferFrom(payer, address(this), total);
        uint256 received = TOKEN.balanceOf(address(this)) - before;
        if (received != total) revert FeeOnTransfer(total, received);
    }

    /// @dev It joins one that waits for the same rounds and goes to the same address, or else takes an empty place.
    function _request(address member, Requests storage requests, uint96 amount, uint32 afterRound, address to)
        private
        returns (uint256 place)
    {
        place = PLACES;
        for (uint256 i = 0; i < PLACES; ++i) {
            if (requests.amounts[i] == 0) {
                if (place == PLACES) place = i;
            } else if (requests.afterRounds[i] == afterRound && requests.recipients[i] == to) {
                place = i;
                break;
            }
        }
        if (place == PLACES) revert TooManyRequests(member);
        requests.amounts[place] += amount;
        (requests.afterRounds[place], requests.recipients[place]) = (afterRound, to);
    }

    function _payOut(address member, uint256 place, uint256 amount, address to) private {
        emit Withdrawn(member, place, amount, to);
        TOKEN.safeTransfer(to, amount);
    }

    function _useMemo(address account, bytes32 memo) private {
        if (_usedMemos[account][memo]) revert MemoUsed(memo);
        _usedMemos[account][memo] = true;
        ++_changes;
    }
}
