"""A seeded fuzz. FUZZ_CASES=500 runs it for longer."""

import gzip
import multiprocessing
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import write_departures as written

import obscov
from obscov.departures import gather
from obscov.departures.gather import outcomes
from obscov.errors import InputError

CASES = int(os.environ.get("FUZZ_CASES", "10"))


@pytest.fixture
def path(form, write, monkeypatch):
    monkeypatch.setattr(gather, "PATIENCE", 20)  # some damage sends HDF5 round in circles
    return write(form, written.simulate(0, places=24), Path())


def test_a_truncated_file_is_named_and_never_gives_a_short_count(path, form):
    whole, expected = path.read_bytes(), obscov.desroziers(path)["count"]
    cuts = [*np.random.default_rng(0).integers(0, len(whole), CASES), len(whole) - 4]
    # A table that is cut in its last column, or after it, is a shorter table.
    cuts = [whole.rfind(b"\n", 0, cut) + 30 for cut in cuts if cut > 500] if form == "odb export" else cuts
    for data in [*(whole[:cut] for cut in cuts), gzip.compress(whole)[:-9]]:
        path.write_bytes(data)
        try:
            assert obscov.desroziers(path)["count"].equals(expected)
        except InputError as error:
            assert str(error).startswith(f"{path}: ")


def test_a_corrupt_file_gives_a_result_or_a_message_that_names_it(path):
    whole, rng = path.read_bytes(), np.random.default_rng(1)
    for _ in range(CASES):
        data = bytearray(whole)
        for at in rng.integers(0, rng.choice([600, len(whole)]), rng.integers(1, 4)):
            data[at : at + 4] = [rng.bytes(4), b"\xff\xff\xff\x7f", b"\0\0\0\0", b""][rng.integers(4)]
        path.write_bytes(data)
        try:
            assert np.linalg.eigvalsh(obscov.desroziers(path).R)[0] > 0
        except InputError as error:
            assert path.name in str(error)


def work(task):
    if task in (signal.SIGKILL, signal.SIGUSR1):
        os.kill(os.getpid(), task)
    while task == "loop":
        time.sleep(0.01)
    return task


def test_a_reader_that_crashes_or_never_ends_takes_nothing_else_with_it(tmp_path):
    tasks = [signal.SIGKILL, "loop", "sound", signal.SIGUSR1, "last"]
    results = outcomes(work, tasks, 2, lambda task: 0.2 if task == "loop" else 60, str(tmp_path))
    killed, looped, sound, crashed, last = results
    assert "killed" in str(killed)
    assert "did not end" in str(looped)
    assert "crashed" in str(crashed)
    assert (sound, last) == ("sound", "last")
    assert not multiprocessing.active_children()


def test_workers_run_only_a_little_ahead_of_the_merge(tmp_path):
    """Otherwise the sums of all files would wait in memory."""
    scheduled = []
    results = outcomes(
        work, list(range(100, 130)), 2, lambda task: scheduled.append(task) or 60, str(tmp_path)
    )
    assert all(max(scheduled) <= task + 2 for task in results)
