"""Against a real Dask scheduler and worker processes, on loopback."""

import json
import os
import signal
import threading

import distributed
import pytest
from support.line import wait_for
from support.reference import PSI, TWO_LINKS

import batskit


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_the_commands_give_the_same_on_a_cluster(client, command):
    for line in (
        "design --packets 16 --loss 0.2,0.2 --effort 0.05 --json",
        "simulate --packets 16 --degrees 9:1 --loss 0.2 --trials 20000 --decoder ml --json",
    ):
        remote = command(f"{line} --scheduler {client.scheduler.address}")
        assert json.loads(remote.out) == json.loads(command(line).out)


@pytest.mark.slow
def test_losing_a_worker_changes_no_count(client):
    code = batskit.Code(packets=128, degrees=PSI[5], precode="peg:3,6")
    address, victim = next(iter(client.run(os.getpid).items()))
    killed = threading.Event()

    def tasks_done():
        return client.run(lambda dask_worker: dask_worker.state.executed_count, workers=[address])[
            address
        ]

    def kill_midway(start):
        wait_for(lambda: tasks_done() >= start + 5, seconds=60)
        os.kill(victim, signal.SIGKILL)
        killed.set()

    threading.Thread(target=kill_midway, args=[tasks_done()]).start()
    remote = batskit.simulate(code, TWO_LINKS, trials=300_000, executor=client)
    assert killed.is_set()
    assert remote.to_dict() == batskit.simulate(code, TWO_LINKS, trials=300_000).to_dict()


@pytest.mark.slow
def test_a_timed_run_ends_and_is_saved_when_every_worker_is_gone():
    code = batskit.Code(packets=16, degrees={9: 1})
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "processes": False,
    }
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        leaving = threading.Timer(3, cluster.scale, [0])
        leaving.start()
        run = {"trials": 10**12, "executor": client}
        result = batskit.simulate(code, TWO_LINKS, seconds=8, save="run.csv", **run)
        leaving.join()
        assert (result.stopped, client.nthreads()) == ("time", {})
        assert batskit.load_curves("run.csv")[0].trials == result.trials > 0
        with pytest.raises(batskit.JobError, match="no worker"):
            batskit.simulate(code, TWO_LINKS, seconds=0.5, **run)
