"""A scan when its workers, its cluster or the scan itself are stopped. Each test stops only processes it started."""

import functools
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the workers inherit the test's patch by forking")

ROWS = "id,x,weights\n" + "".join(f"g{i},{i / 100},2 1 0.5\n" for i in range(450))
# Blocks of 100 rows. The one that starts at line 102 does what the test says before it is answered.
SCRIPT = """
import multiprocessing, os, pathlib, signal, time
from qfsym.cli import main
from qfsym.cli.scan import run, workers
multiprocessing.set_start_method("fork")
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests may run under nohup
run._BLOCK_ROWS, answer, mark = 100, workers.answer, pathlib.Path("mark")
def patched(task):
    if task.lines[0] == 102:
        {action}
    return answer(task)
workers.answer = patched
main()
"""


def start(folder, action):
    (folder / "f").write_text(ROWS)
    command = [sys.executable, "-c", SCRIPT.format(action=action), "batch", "f", "--jobs", "2", "-o", "out"]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("it never happened")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM"])
def test_a_dead_workers_rows_are_redone(run, tmp_path, name):
    scan = start(tmp_path, f"mark.exists() or mark.touch() or os.kill(os.getpid(), signal.{name})")
    assert scan.communicate(timeout=120)[1] == "" and scan.returncode == 0 and (tmp_path / "mark").exists()
    assert (tmp_path / "out").read_text().count("\n") == 451
    assert (tmp_path / "out").read_text()[:200] == run("batch f").stdout[:200]


def test_a_block_that_kills_twice_is_reported_by_its_lines(tmp_path):
    scan = start(tmp_path, "os.kill(os.getpid(), signal.SIGKILL)")
    assert "lines 102 to 201" in scan.communicate(timeout=120)[1] and scan.returncode == 1
    ids = [line.split(",")[0] for line in (tmp_path / "out").read_text().splitlines()[1:]]
    assert ids == [f"g{i}" for i in range(450) if not 100 <= i < 200]


@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM", "SIGKILL"])
def test_workers_do_not_outlive_a_stopped_scan(tmp_path, name):
    (tmp_path / "out").write_text("old")
    scan = start(tmp_path, "mark.touch(); time.sleep(600)")
    wait_until((tmp_path / "mark").exists)
    workers = psutil.Process(scan.pid).children()
    scan.send_signal(getattr(signal, name))
    scan.communicate(timeout=120)
    wait_until(lambda: all(map(is_gone, workers)))
    assert len(workers) == 2 and (tmp_path / "out").read_text() == "old"
    assert name == "SIGKILL" or sorted(os.listdir(tmp_path)) == ["f", "mark", "out"]


def test_a_closed_cluster_is_one_line(tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "f").write_text(ROWS)
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=50) as cluster:
        command = [sys.executable, "-m", "qfsym", "batch", "f", "--scheduler", cluster.scheduler_address]
        scan = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        wait_until(lambda: cluster.scheduler.tasks)
    (line,) = scan.communicate(timeout=120)[1].splitlines()
    assert "Dask cluster" in line and scan.returncode == 1


def test_a_run_without_answers_leaves_the_old_output(run, tmp_path):
    assert run("batch f -o out", f="id,x,weights\nA,1,bad\n", out="old").exit_code == 1
    assert (tmp_path / "out").read_text() == "old" and sorted(os.listdir(tmp_path)) == ["f", "out"]


def test_an_error_names_the_output(run, monkeypatch):
    def refuse(descriptor):
        raise OSError(28, "No space left on device", ".out.part")

    monkeypatch.setattr(os, "fsync", refuse)
    assert run("batch f -o out", f=ROWS).stderr == "Error: cannot write out: No space left on device\n"


def test_a_long_step_shows_progress_on_a_terminal_only():
    script = "import time; from qfsym.foundation import terminal as t; t._PATIENCE = 0.1\n"
    script += "with t.progress('sf'): time.sleep(1.2)"
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run([sys.executable, "-c", script], stderr=theirs, check=True)
    os.write(theirs, b"end")
    assert b"sf: 00:0" in os.read(ours, 4000)
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr == b""


def test_an_interrupt_ends_an_atlas_with_its_workers():
    command = [sys.executable, "-m", "qfsym", "atlas", "--jobs", "2", "--count", "5000"]
    restore = functools.partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=restore)
    try:
        while len(workers := psutil.Process(process.pid).children()) < 2 or not workers[1].cpu_times().user:
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=20)[1].strip() == "Aborted!"
    finally:
        process.kill()
    assert not psutil.wait_procs(workers, timeout=5)[1]
