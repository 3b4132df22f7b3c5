import socket
import sys
from datetime import date

import distributed
import psutil
import pytest

from phaseledger.node.simulation.study import runners
from phaseledger.node.simulation.study.journal import Journal
from phaseledger.node.simulation.study.plan import Part, Settings, Study, this_release
from phaseledger.settlement.errors import InputError
from tests.node.simulation.study.clusters import cluster, wait_until

STUDY = ["--feeders", 6, "--days", 2, "--slot-minutes", 60, "--buyers", 3, "--sellers", 2]


def after_each_row(monkeypatch, act):
    add = Journal.add

    def add_then_act(journal, task, row):
        add(journal, task, row)
        act(len(journal))

    monkeypatch.setattr(Journal, "add", add_then_act)


def test_a_cluster_that_loses_a_worker_and_then_its_scheduler_gives_a_serial_run_s_results(
    cli, tmp_path, monkeypatch
):
    assert cli("study", "--out", tmp_path / "serial", *STUDY, "--serial").code == 0
    with (
        cluster(tmp_path, workers=2) as (address, scheduler, workers),
        distributed.Client(address, set_as_default=False) as watcher,
    ):
        wait_until(lambda: len(watcher.nthreads()) == 2)
        killed = []

        def kill_the_busier_worker(_):
            if not killed:
                names = {a: w["name"] for a, w in watcher.scheduler_info()["workers"].items()}
                queues = watcher.processing()
                killed.append(workers[names[max(queues, key=lambda at: len(queues[at]))]])
                killed[0].kill()

        with monkeypatch.context() as patch:
            after_each_row(patch, kill_the_busier_worker)
            assert (
                cli("study", "--out", tmp_path / "dask", *STUDY, "--scheduler", address).code == 0
            )
        assert killed[0].wait() != 0
        wait_until(lambda: len(watcher.nthreads()) == 1)
        watcher.close()

        with monkeypatch.context() as patch:
            patch.setattr(runners, "CONNECT_SECONDS", 3)
            after_each_row(patch, lambda _: scheduler.kill())
            lost = cli("study", "--out", tmp_path / "lost", *STUDY, "--scheduler", address)
    assert (lost.code, "the same command again" in lost.err) == (1, True)
    assert (
        cli("study", "--out", tmp_path / "lost", *STUDY, "--serial", "--json").json["resumed"] > 0
    )
    for name in ("results.csv", "report.html"):
        serial, *others = (
            (tmp_path / run / name).read_bytes() for run in ("serial", "dask", "lost")
        )
        assert others == [serial, serial]


def test_local_workers_listen_on_loopback_alone_and_take_a_study_in_batches(monkeypatch):
    monkeypatch.setattr(runners, "_IN_FLIGHT", 2)
    settings = Settings((Part.BALANCING,), 1, 60, 0, 0, 1, this_release())
    tasks = list(Study(settings, date(2026, 1, 1), days=1, generated=5).tasks())
    with runners.local_client(workers=1, tasks=5) as client:
        assert dict(runners.run_on(client, tasks)) == dict(runners.run_here(tasks))
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_a_scheduler_that_does_not_answer_is_named(cli, tmp_path, monkeypatch, closed_port):
    monkeypatch.setattr(runners, "CONNECT_SECONDS", 0.2)
    outcome = cli("study", "--out", tmp_path, "--scheduler", f"tcp://127.0.0.1:{closed_port}")
    assert (outcome.code, "no Dask scheduler answers at tcp://127" in outcome.err) == (2, True)


@pytest.mark.parametrize("address", ["", "8786", "nonsense://127.0.0.1:1", "127.0.0.1:99999"])
def test_a_malformed_address_is_refused_without_connecting(address):
    with pytest.raises(InputError, match="is not an address"):
        runners.check_address(address)


def test_tls_without_certificates_is_refused_without_connecting(closed_port):
    with pytest.raises(InputError, match="no certificates"):
        runners.check_address(f"tls://127.0.0.1:{closed_port}")


def test_without_dask_the_extra_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = cli("study", "--out", tmp_path)
    assert (outcome.code, "the study extra" in outcome.err) == (2, True)
