"""A seeded fuzz. FUZZ_CASES=500 runs it for longer."""

import gzip
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import write_departures as written

import obscov
from obscov.departures.workers import cpu_limit, outcomes
from obscov.errors import InputError

CASES = int(os.environ.get("FUZZ_CASES", "10"))


@pytest.fixture
def path(form, write):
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


def test_a_reader_that_crashes_or_never_ends_takes_nothing_else_with_it():
    def work(task):
        if task == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        with cpu_limit(0.05):
            while task == "loop":
                time.process_time()
        return task

    crashed, looped, sound = outcomes(work, ["crash", "loop", "sound"], jobs=2)
    assert "killed" in str(crashed)
    assert "did not end" in str(looped)
    assert sound == "sound"
