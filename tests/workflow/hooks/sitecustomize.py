"""Found through PYTHONPATH by every job of a test's run. It kills the run at a set point, and counts threads."""

import atexit
import json
import os
import signal
import sys
import time
from pathlib import Path

# "<part of a path> <n>": die just before the n-th such file is moved into place.
# "<part of a path> orphan": kill only Snakemake there, and wait.
# "<part of a path> hold": say so in the file `held`, and wait.
target, _, count = Path("kill_at").read_text().partition(" ")
moves = []


def kill_at_the_set_point(event, arguments):
    if target and event == "os.rename" and ".partial" in str(arguments[0]) and target in str(arguments[1]):
        moves.append(arguments[1])
        if count == "orphan":
            os.kill(os.getpgid(0), signal.SIGKILL)
            time.sleep(60)
        elif count == "hold":
            Path("held").touch()
            time.sleep(600)
        elif len(moves) == int(count):
            os.killpg(0, signal.SIGKILL)


def count_threads():
    if "tensorflow" in sys.modules or "numba" in sys.modules:
        from threadpoolctl import threadpool_info

        names = [file.read_text().strip() for file in Path("/proc/self/task").glob("*/comm")]
        pools = {name: names.count(name) for name in names if "Eigen" in name or "Compute" in name}
        pools |= {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        if "numba" in sys.modules:
            pools["numba"] = sys.modules["numba"].config.NUMBA_NUM_THREADS
        Path(f"threads.{os.getpid()}.json").write_text(json.dumps(pools))


sys.addaudithook(kill_at_the_set_point)
atexit.register(count_threads)
