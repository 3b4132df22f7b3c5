"""Group commit: the messages that arrive during one write to disk share the next."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from phaseledger.node.rounds.inbox import Sendable
from phaseledger.node.rounds.intake import Intake
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.receipts import Receipt

MOST_IN_GROUP = 256
MOST_WAITING = 10_000


class BatchWriter:
    """Writes bids to disk in batches. It is used from the event loop alone."""

    def __init__(self, intake: Intake, most_in_group: int = MOST_IN_GROUP) -> None:
        self._intake, self._most_in_group = intake, most_in_group
        # Its own thread, so that slow readers in the server's pool never hold up a bid.
        self._writer = ThreadPoolExecutor(1, "batch-writer")
        self._waiting: list[tuple[Sendable, asyncio.Future[Receipt]]] = []
        self._draining: asyncio.Task[None] | None = None

    async def accept(self, message: Sendable) -> Receipt:
        """Returns once the message is on disk."""
        if len(self._waiting) >= MOST_WAITING:
            raise RefusedError(f"{MOST_WAITING} messages are waiting to be written.")
        answer: asyncio.Future[Receipt] = asyncio.get_running_loop().create_future()
        self._waiting.append((message, answer))
        if self._draining is None or self._draining.done():
            self._draining = asyncio.create_task(self._drain())
        return await answer

    def close(self) -> None:
        self._writer.shutdown(cancel_futures=True)

    async def _drain(self) -> None:
        while group := self._waiting[: self._most_in_group]:
            del self._waiting[: len(group)]
            answers = await self._write([message for message, _ in group])
            for (_, future), answer in zip(group, answers, strict=True):
                with suppress(asyncio.InvalidStateError):  # Its request was cancelled.
                    if isinstance(answer, Exception):
                        future.set_exception(answer)
                    else:
                        future.set_result(answer)

    async def _write(self, messages: list[Sendable]) -> list[Receipt | Exception]:
        try:
            written = self._writer.submit(self._intake.accept_all, messages)
            return [*await asyncio.wrap_future(written)]
        except Exception as error:  # The whole group was rolled back.
            return [error] * len(messages)
