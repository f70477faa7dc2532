import asyncio
import gc
import itertools
import logging
import os
import signal
import socket
import subprocess
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from distributed.batched import BatchedSend
from distributed.comm import CommClosedError
from support import BOX, ROOT, as_read, box_mask, command, log, part, saved, striped

from refsep.batch import cluster
from sample_data import stacks


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local,
        Client(local) as client,
    ):
        yield client


def test_the_tiles_of_one_image_go_to_the_workers(cli, client):
    line = f"diffuse {saved('a.npy', striped(120, 150))} {BOX} --tile 50"
    cli(line)
    with get_task_stream(client) as tasks:
        cli(line, "-o", "dask", "--scheduler", client.scheduler.address)
    assert len(tasks.data) >= 3 * log("a")["tiles"] == 27
    np.testing.assert_allclose(part("a", folder="dask"), part("a"), atol=1e-3)


@pytest.mark.parametrize(
    "line", ["separate --depth 3 --box 9,9,60,60", "separate --fixed --box 9,9,60,60", "nlmeans --depth 3"]
)
def test_a_stack_s_planes_go_to_the_workers(cli, client, line):
    made = stacks.sensor if "fixed" in line else stacks.curtains
    np.savez("a.npz", stack=made(np.random.default_rng(0), 4, 96).image, other=np.eye(96))
    cli(line := f"{line} a.npz --dataset stack --format npy")
    cli(line, "-o", "dask", "--scheduler", client.scheduler.address)
    assert part("a").any()
    np.testing.assert_allclose(part("a", folder="dask"), part("a"), atol=1e-4)


def test_a_job_is_the_same_on_a_cluster_and_here(cli, client):
    names = [saved(f"in/{k}.npy", striped(seed=k)) for k in range(2)]
    line = f"nlf in --mask {saved('m.png', box_mask())} --save-model models/{{stem}}.npz --skip-existing"
    assert "2 done" in cli(line, "--scheduler", client.scheduler.address).said and Path("models/1.npz").exists()
    assert (log(0)["requested"]["mask"], log(0)["directory"]) == ("m.png", os.getcwd())
    assert "2 skipped" in cli(line).said
    cli("nlf --config refsep-out/0.run.json -o again")
    assert log(0, "again")["inputs"][0]["path"] == os.path.abspath(names[0])


def test_a_folder_survives_a_bad_file_and_the_death_of_a_worker(cli, client):
    for k in range(24):
        saved(f"in/{k}.npy", striped(200, 200, seed=k))
    cli(f"pnlf in {BOX}")
    Path("in/bad.png").write_text("text")
    victim = next(iter(client.run(os.getpid).values()))
    line = command("pnlf", "in", *BOX.split(), "-o", "dask", "--scheduler", client.scheduler.address)
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as running:
        while running.poll() is None and len(list(Path().glob("dask/*.json"))) < 2:
            time.sleep(0.002)
        os.kill(victim, signal.SIGKILL)
        done_by_then = len(list(Path().glob("dask/*.json")))
        said = running.communicate()[1]
    assert done_by_then < 24 and running.returncode == 1 and "24 done, 1 failed" in said and "in/bad.png" in said
    for k in range(24):
        np.testing.assert_allclose(part(k, folder="dask"), part(k), atol=1e-3)


def test_an_unreachable_scheduler_gets_a_clear_line(refusal, monkeypatch):
    monkeypatch.setattr("refsep.batch.cluster.PATIENCE", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert refusal(f"nlmeans {saved('a.png', striped())} --scheduler {address}", address, "dask scheduler") == 1


@pytest.mark.parametrize("lost", ["scheduler", "worker"])
@pytest.mark.parametrize("inputs", ["in", "in/0.npy --tile 16"])
def test_a_run_ends_with_one_line_when_the_cluster_goes(cli, monkeypatch, caplog, lost, inputs):
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    for k in range(20):
        saved(f"in/{k}.npy", striped(seed=k))
    monkeypatch.setattr(cluster, "GRACE", 1), monkeypatch.setattr(cluster, "PATIENCE", 2)
    result, calls = cluster.Cluster.result, itertools.count()
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as own:

        def interrupted(self, future):
            if next(calls) == 1:
                own.close() if lost == "scheduler" else own.scale(0)
            return result(self, future)

        monkeypatch.setattr(cluster.Cluster, "result", interrupted)
        assert cli(f"smooth {inputs} --scheduler {own.scheduler_address}", check=False).refused(lost) == 1
    gc.collect()
    assert not [record for record in caplog.records if record.name == "distributed.client"]


def test_a_message_that_was_on_its_way_to_a_lost_scheduler_prints_nothing(client, monkeypatch, caplog):
    async def send():
        stream = BatchedSend(interval="1ms")
        stream.start(comm := mock.Mock(closed=lambda: False, write=mock.AsyncMock(side_effect=CommClosedError)))
        stream.send({})
        while not stream.please_stop:
            await asyncio.sleep(0.001)
        assert comm.write.called

    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    caplog.set_level(logging.INFO, "distributed.batched")
    asyncio.run(send())
    assert "CommClosedError" in caplog.text
    caplog.clear()
    cluster.Cluster(client.scheduler.address, 1).close()
    asyncio.run(send())
    assert "CommClosedError" not in caplog.text


@pytest.mark.parametrize("version", [None, "0.0.1"])
@pytest.mark.parametrize("who", ["scheduler", "worker"])
def test_a_cluster_without_this_refsep_is_named_as_that(refusal, client, monkeypatch, who, version):
    ours, scheduler = cluster.VERSION, os.getpid()
    finder = lambda: version if (os.getpid() == scheduler) == (who == "scheduler") else ours  # noqa: E731
    monkeypatch.setattr(cluster, "_version_finder", lambda: finder)
    line = f"nlmeans {saved('a.png', striped())} {saved('b.png', striped())} --scheduler {client.scheduler.address}"
    refusal(line, f"the Dask {who}", version or "does not have refsep", f"install refsep {ours}")


def test_a_folder_of_slices_and_a_file_of_shots_go_to_the_workers(cli, client):
    slices, shots = (ROOT / "sample_data" / name for name in ("slices", "shots.sgy"))
    for name, line in {
        "slices": f"separate {slices} --stack --kind stripes --depth 3 --cleaned-only",
        "shots": f"separate {shots} --gather FieldRecord --box 14,50,24,80 --cleaned-only",
    }.items():
        cli(line, "-o", f"here/{name}")
        with get_task_stream(client) as tasks:
            cli(line, "-o", f"dask/{name}", "--scheduler", client.scheduler.address)
        written = [path for path in Path("here", name).iterdir() if path.is_file()]
        assert len(tasks.data) > 1 and written
        for path in written:
            here, there = (as_read(each) for each in (path, Path("dask", name, path.name)))
            np.testing.assert_allclose(there, here, atol=1e-3 * np.ptp(here))
