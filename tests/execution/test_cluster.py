import importlib.util
import os
import shlex
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from gidf_cli.execution.jobs import Jobs
from tests.helpers import SMALL, sets, table_bytes, wait_for, write

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("distributed"), reason="the extra cluster is not installed"
)
MODEL = """
import os, pathlib, time
def f(d, u):
    with open(pathlib.Path(__file__).with_name("pids"), "a") as log:
        print(os.getppid(), file=log)
    time.sleep(0.02)
    return d + (1 - d) * 2 * u
"""


@pytest.fixture
def workers():
    """A real scheduler and two worker processes, on loopback."""
    shared = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "dask.json",
    ]
    roles = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    started = [
        subprocess.Popen([sys.executable, "-m", "dask", *role, *shared], stderr=subprocess.DEVNULL) for role in roles
    ]
    try:
        from distributed import Client

        with Client(scheduler_file="dask.json", timeout=60) as client:
            client.wait_for_workers(2, 60)
        yield started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_dask_gives_the_same_tables_for_every_kind_of_model_and_survives_a_lost_worker(study, spawn, workers):
    write("model.py", MODEL)
    dask = sets(execution__scheduler_file="dask.json")
    kinds = {
        "formula": 'formulas.f = "cos(d - u)"',
        "vectorized": 'python = "model.py:f"',
        "program": "command = ['echo', '{{u}}']\noutputs.f.regex = '(.+)'",
    }
    for name, model in kinds.items():
        study("optimize", write("e.toml", SMALL + model), "--out", name)
        study("optimize", "e.toml", *dask, "--out", f"{name}-dask")
        assert table_bytes(name) == table_bytes(f"{name}-dask")
    write("e.toml", SMALL + 'python = "model.py:f"\nvectorized = false')
    study("optimize", "e.toml", "--out", "local")
    write("pids", "")
    running = spawn("optimize", "e.toml", *dask, "--out", "dask", "--no-plots")
    wait_for(lambda: Path("pids").read_text().split().count(str(workers[0].pid)) > 5)
    assert running.poll() is None
    workers[0].kill()
    assert running.wait(120) == 0, running.stderr.read()
    assert table_bytes("dask") == table_bytes("local")


@pytest.mark.parametrize(("kind", "mark"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")])
def test_job_scripts_have_tls_quoted_paths_and_the_sites_arguments(kind, mark):
    import dask

    settings = {"kind": kind, "jobs": 1, "cores": 4, "memory": "1GB", "scheduler_options": {"host": "127.0.0.1"}}
    folder, handler = write("a b/x", "").parent.absolute(), signal.getsignal(signal.SIGINT)
    importlib.import_module("gidf_cli.execution.jobs")._import_jobqueue()
    with (
        dask.config.set({f"jobqueue.{kind}.worker-extra-args": ["--resources", "GPU=1"]}),
        closing(Jobs(settings | ({"use_stdin": True} if kind == "lsf" else {}), folder, 2)) as jobs,
    ):
        script = jobs.new_job("gidf1").job_script()
        words = shlex.split(script.strip().splitlines()[-1])
        assert Path(words[words.index("--tls-key") + 1]).parent == folder
        assert all(
            text in script for text in (mark, "tls://127.0.0.1", "--no-dashboard", "GPU=1", "--nworkers 2", "JOB_END")
        )
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.fixture
def batch_system(monkeypatch):
    """A stand-in for Slurm that runs each job at once, from another folder."""
    stand_ins(
        monkeypatch,
        sbatch='cp "$1" "$0.job$$"; cd /; setsid bash "$0.job$$" > /dev/null 2>&1 & echo $!',
        scancel='kill -9 "-$1" 2> /dev/null; true',
        squeue='for id; do :; done; grep -qs "State:.[^Z]" "/proc/$id/status" && echo RUNNING; true',
    )
    return '\n[execution.jobqueue]\nkind = "slurm"\ncores = 1\nmemory = "1GB"\nscheduler_options.host = "127.0.0.1"\n'


def test_jobs_that_die_at_the_start_stop_the_run_with_their_log(study, batch_system, monkeypatch):
    monkeypatch.setattr("gidf_cli.execution.jobs._STATUS_SECONDS", (0.1, 0.1))
    write(
        "e.toml", SMALL + 'formulas.f = "u"' + batch_system + 'job_script_prologue = ["echo no such module", "exit 1"]'
    )
    assert "| no such module" in study("optimize", "e.toml", status=1).err
    assert not list(Path().glob(".gidf-*"))


def stand_ins(monkeypatch, **scripts):
    for name, text in scripts.items():
        write(f"bin/{name}", f"#!/bin/sh\n{text}\n").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")


@pytest.mark.parametrize(
    ("settings", "lines", "absent"),
    [
        ({"kind": "sge"}, ["#$ -S /bin/bash", "#$ -pe threaded 4", "#$ -l mem_free=512M"], "smp"),
        ({"kind": "sge", "job_extra_directives": ["-pe own 4", "-l h_vmem=1G"]}, ["#$ -pe own 4"], "mem_free"),
        ({"kind": "lsf", "walltime": "04:00:30"}, ["#BSUB -W 4:01"], "04:00"),
    ],
)
def test_directives_are_those_that_the_scheduler_takes(monkeypatch, settings, lines, absent):
    stand_ins(monkeypatch, qconf="echo mpi; echo threaded")
    settings = settings | {"jobs": 1, "cores": 4, "memory": "2GiB", "scheduler_options": {"host": "127.0.0.1"}}
    with closing(Jobs(settings, Path.cwd(), 1)) as jobs:
        header = jobs.new_job("gidf1").job_header
    assert set(lines) <= set(header.splitlines())
    assert absent not in header


@pytest.mark.parametrize(
    ("kind", "scripts", "words"),
    [
        ("sge", {"qstat": "echo 'error reason    1:  cannot chdir'"}, "error reason 1: cannot chdir"),
        ("pbs", {"qstat": "echo '17.head  gidf1  user  0 H workq'"}, "0 H workq"),
        ("lsf", {"bsub": "grep -q BSUB && echo 'No such queue' >&2; exit 255"}, "No such queue"),
    ],
)
def test_a_job_that_would_never_start_stops_the_run_with_the_cause(study, monkeypatch, kind, scripts, words):
    monkeypatch.setattr("gidf_cli.execution.jobs._STATUS_SECONDS", (0.1, 0.1))
    stand_ins(monkeypatch, qsub="echo 17", qdel="true", **scripts)
    queue = (
        f'\n[execution.jobqueue]\nkind = "{kind}"\ncores = 1\nmemory = "1GB"\nscheduler_options.host = "127.0.0.1"\n'
    )
    assert words in study("optimize", write("e.toml", SMALL + 'formulas.f = "u"' + queue), status=1).err


def test_a_model_may_start_processes_and_one_that_crashes_has_failed(study, workers):
    write(
        "model.py",
        """
        import multiprocessing, os
        def f(d, u):
            with multiprocessing.get_context("fork").Pool(1) as pool:
                return pool.apply(abs, [u]) + int(os.environ["OMP_NUM_THREADS"]) if u < 0.9 else os._exit(3)
    """,
    )
    write("e.toml", SMALL + 'python = "model.py:f"\nvectorized = false\non_failure = "worst"')
    changes = sets(execution__scheduler_file="dask.json", execution__threads=3, bootstrap__samples=20, at__d=0)
    rows = study("bootstrap", "e.toml", *changes).rows("evaluations")
    assert {"status 3" in row["failure"] for row in rows if float(row["u"]) >= 0.9} == {True}
    assert all(float(row["f"]) == 3 + float(row["u"]) for row in rows if float(row["u"]) < 0.9)


def test_a_missing_extra_is_named(study, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    write("e.toml", SMALL + 'formulas.f = "u"')
    assert "cluster extra" in study("optimize", "e.toml", *sets(execution__scheduler_file="x"), status=2).err


def test_a_missing_scheduler_file_is_no_hang(study, monkeypatch):
    monkeypatch.setattr("gidf_cli.execution.cluster._PATIENCE", 0)
    write("e.toml", SMALL + 'formulas.f = "u"')
    assert "Start the scheduler" in study("optimize", "e.toml", *sets(execution__scheduler_file="x"), status=2).err
