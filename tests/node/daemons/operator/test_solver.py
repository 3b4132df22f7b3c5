import os
from contextlib import closing
from functools import partial

import pytest

from phaseledger.node.daemons.operator.solver import SolverProcess
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.slots import Slots


def test_jobs_run_in_another_process_whose_crash_costs_one_job():
    with closing(SolverProcess()) as solve:
        first = solve(os.getpid)
        assert first != os.getpid()
        with pytest.raises(InputError, match="has no length"):
            solve(partial(Slots, 0, 0, 1))
        with pytest.raises(RefusedError, match="ended without an answer"):
            solve(partial(os._exit, 9))
        assert solve(os.getpid) not in (first, os.getpid())
