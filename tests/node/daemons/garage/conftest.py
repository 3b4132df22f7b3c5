import logging

import pytest

from tests.support.live import bench_of, simulate, write_plan


@pytest.fixture
def on_bench(tmp_path, caplog):
    """`on_bench(scenario, bays)` runs `await scenario(bench)`. No error may be logged."""

    def run(scenario, bays, **plan):
        async def whole():
            async with bench_of(write_plan(tmp_path, bays, **plan)) as bench:
                return await scenario(bench)

        result = simulate(whole())
        assert [r.getMessage() for r in caplog.records if r.levelno >= logging.ERROR] == []
        return result

    return run
