"""A market's state, kept in step with the chain through an index of its events on disk."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from phaseledger.node.chain.abi import Abi
from phaseledger.node.chain.base import Block, Chain
from phaseledger.node.chain.events import Event, GapError
from phaseledger.node.chain.logs import Log, LogReader
from phaseledger.node.chain.pages import NO_PAGE, Bookmark, LostPageError, Mark, Pages
from phaseledger.node.chain.replay import Replay
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import ZERO_HASH, from_hex
from phaseledger.settlement.units import Address

# These are read block by block, since a lagging server's replies may lack them.
RECENT_BLOCKS = 64
REORGANISATIONS = 8
READINGS = 3
PAGES_PER_SNAPSHOT = 50
PROGRESS_SECONDS = 5.0

# The commands show its INFO lines.
progress = logging.getLogger("phaseledger.progress")


@dataclass(frozen=True)
class Doubt:
    """The events from block ``since`` to ``block`` are a provider's word, and may have gaps.

    ``is_reread`` if they have been read again already. ``notes`` last from one doubt to the next.
    """

    since: int
    block: int
    is_reread: bool
    notes: dict[str, int]


class EventIndex:
    """Follows the events of ``sources``, across reorganisations and from one run to the next.

    ``first_block`` gives a block at or before the first event. ``disagreement`` holds a replayed
    state against the contracts' own, and says what differs. One thread uses it at a time.
    """

    def __init__(
        self,
        chain: Chain,
        sources: Mapping[Address, Abi],
        new_state: Callable[[], Replay],
        first_block: Callable[[], int],
        disagreement: Callable[[Replay, Doubt], str | None],
    ) -> None:
        self._chain, self._sources, self._new_state = chain, sources, new_state
        self._first_block, self._disagreement = first_block, disagreement
        self._logs = LogReader(chain, sources)
        self._pages = Pages(" ".join([chain.origin(), *sorted(sources)]))
        self._bookmark = self._pages.bookmark()
        if self._bookmark.span_blocks:
            self._logs.resume(self._bookmark.span_blocks)
        chain.expect_block(self.block)
        self._state: Replay = new_state()
        self._state_page, self._pages_since_snapshot = NO_PAGE, 0
        if snapshot := self._pages.snapshot():
            self._state_page, self._state = snapshot
            self._state.recall = self._recall
        self._in_step_with: Block | None = None

    @property
    def block(self) -> int:
        """The number of the newest block read."""
        return self._bookmark.marks[-1].number if self._bookmark.marks else -1

    def current(self) -> Replay:
        """The state at the newest block. It is refused rather than given with a known gap."""
        head = self._chain.head()
        if head == self._in_step_with:
            return self._state
        self._in_step_with = None
        before = replace(self._bookmark)
        for reading in range(READINGS):
            head = self._catch_up(head)
            if (problem := self._problem(is_reread=reading > 0)) is None:
                self._accept(head)
                return self._state
            if self._bookmark.marks:  # Otherwise the file was at fault, and not the provider.
                self._logs.distrust()
            # First what is in doubt, and then everything.
            self._rewind((self._bookmark.doubted_from or 0) if reading == 0 else 0)
            head = self._chain.head(fresh=True)
        self._bookmark = before
        self._save()
        raise RefusedError(
            f"The node's logs of the market are incomplete: {problem}. Try again, or use a node "
            "that keeps old logs."
        )

    def _catch_up(self, head: Block) -> Block:
        """Read up to the newest block, and return it."""
        chain = self._chain
        recent = 0 if chain.is_exact else RECENT_BLOCKS
        for _ in range(REORGANISATIONS):
            self._drop_lost_marks(head)
            first = self.block + 1 if self._bookmark.marks else self._first_block()
            while first <= head.number - recent:
                started = time.monotonic()
                first = self._scan(first, head.number - recent, head)
                if recent and time.monotonic() - started > PROGRESS_SECONDS:
                    head = chain.head(fresh=True)
            if first > head.number or self._read_recent(first, head):
                return head
            head = chain.head(fresh=True)
        raise RefusedError("The chain keeps reorganising while it is read. Try again later.")

    def _drop_lost_marks(self, head: Block) -> None:
        """A block's hash fixes all before it, so the newest mark that stands is enough."""
        marks = [mark for mark in self._bookmark.marks if mark.number <= head.number]
        while marks and marks[-1].hash not in (head.hash, head.parent):
            block = self._chain.known_block(marks[-1].number)
            if block and block.hash == marks[-1].hash:
                break
            marks.pop()
        self._bookmark.marks = marks

    def _scan(self, first: int, last: int, head: Block) -> int:
        """Read blocks that are too deep to be reorganised meanwhile. Return the next to read."""
        total, told_at = last - first + 1, None
        while first <= last:
            logs, end = self._logs.stretch(first, last)
            if (block := head if end == head.number else self._chain.known_block(end)) is None:
                raise RefusedError(f"The node has no block {end}. Is it still syncing?")
            self._doubt(first)
            self._append(logs, [block])
            first = end + 1
            if first <= last and (told_at is None or time.monotonic() > told_at + PROGRESS_SECONDS):
                done, told_at = total - (last - end), time.monotonic()
                progress.info(f"Reading the market's events: {done:,} of {total:,} blocks.")
            if told_at is not None:
                self._save()
        if told_at is not None:
            progress.info(f"Read the events of {total:,} blocks. The next command starts here.")
        return first

    def _read_recent(self, first: int, head: Block) -> bool:
        """False if the blocks turn out not to be one chain."""
        found = [self._chain.known_block(number) for number in range(first, head.number)]
        blocks = [block for block in (*found, head) if block]
        before = self._bookmark.marks[-1].hash if self._bookmark.marks else blocks[0].parent
        parents = zip(blocks, [before, *(block.hash for block in blocks)], strict=False)
        # Hardhat gives no parent to blocks that it mines in bulk.
        is_linked = all(block.parent in (parent, ZERO_HASH) for block, parent in parents)
        if None in found or not is_linked:
            return False
        logs, is_proven = self._logs.recent(blocks)
        if not is_proven:
            if (now := self._chain.known_block(head.number)) is None or now.hash != head.hash:
                return False
            self._doubt(first)
        self._append(logs, blocks)
        return True

    def _append(self, logs: Sequence[Log], ends: Sequence[Block]) -> None:
        """Add the logs, with a mark at each of these blocks."""
        page = self._bookmark.page
        waiting = [list(same) for _, same in groupby(logs, lambda log: log.block)][::-1]
        for block in ends:
            while waiting and waiting[-1][0].block <= block.number:
                page = self._pages.add(page, waiting.pop())
            self._bookmark.add(Mark(block.number, block.hash, page))

    def _doubt(self, first: int) -> None:
        if not self._chain.is_exact:
            earlier = self._bookmark.doubted_from
            self._bookmark.doubted_from = first if earlier is None else min(first, earlier)

    def _rewind(self, before: int) -> None:
        self._bookmark.marks = [mark for mark in self._bookmark.marks if mark.number < before]

    def _problem(self, is_reread: bool) -> str | None:
        """Bring the state up to the bookmark, and say what is wrong with it, if anything."""
        if self._logs.is_contradicted and not is_reread:
            return "its answers differ"
        try:
            self._replay()
        except (GapError, LostPageError) as error:
            self._start_afresh()
            if isinstance(error, LostPageError):
                self._bookmark = Bookmark()
            return str(error)
        if self._bookmark.page == NO_PAGE:
            return "it has no events of the deployment"
        if (since := self._bookmark.doubted_from) is None:
            return None
        doubt = Doubt(since, self.block, is_reread, self._bookmark.notes)
        return self._disagreement(self._state, doubt)

    def _replay(self) -> None:
        if (wanted := self._bookmark.page) == self._state_page:
            return
        start, pages = self._pages.back_from(wanted, [self._state_page])
        if start == NO_PAGE:
            self._start_afresh()
        state, counted = self._state, self._pages_since_snapshot
        self._start_afresh()  # So that an error or an interrupt leaves no state half changed.
        for log in (log for page in pages for log in page):
            topics, data = [from_hex(topic) for topic in log.topics], from_hex(log.data)
            name, fields = self._sources[log.address].event(topics, data)
            try:
                state.apply(
                    Event(name, fields, log.block, log.block_hash, log.transaction, log.address)
                )
            except (LookupError, RefusedError) as error:
                raise GapError(
                    f"something is missing before {name} in block {log.block}"
                ) from error
        self._state, self._state_page = state, wanted
        self._pages_since_snapshot = counted + len(pages)

    def _start_afresh(self) -> None:
        self._state, self._state_page, self._pages_since_snapshot = self._new_state(), NO_PAGE, 0

    def _recall(self) -> Replay:
        """The state with all its past, for a read that a snapshot has left out."""
        if self._state.recall is not None:
            self._start_afresh()
            try:
                self._replay()
            except LostPageError:
                self._bookmark, self._in_step_with = Bookmark(), None
                return self.current()
            self._pages_since_snapshot = 0
        return self._state

    def _accept(self, head: Block) -> None:
        self._bookmark.doubted_from, self._in_step_with = None, head
        self._logs.trust()
        is_due = self._pages_since_snapshot >= PAGES_PER_SNAPSHOT
        if is_due:
            self._pages.put_snapshot(self._state_page, self._state.compacted())
            self._pages_since_snapshot = 0
        # A few blocks of the embedded chain are quicker read again than kept.
        if is_due or not self._chain.is_exact:
            self._save()

    def _save(self) -> None:
        self._bookmark.span_blocks = self._logs.span_blocks
        self._pages.save(self._bookmark)
