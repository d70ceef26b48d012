import io
import logging

from rich.console import Console
from rich.progress import Progress

from obscov.study.__main__ import Follower


def follow(*events):
    printed = io.StringIO()
    follower = Follower(Progress(console=Console(file=printed, width=200), disable=True))
    for event, fields in events:
        follower.handle(logging.makeLogRecord({"name": "snakemake.logging", "event": event} | fields))
    return follower, printed.getvalue().splitlines()


def started(jobid, rule):
    return "job_info", {"jobid": jobid, "rule_name": rule, "wildcards": {"experiment": "lorenz"}}


def test_the_share_weighs_the_jobs_and_the_stage_is_that_of_the_longest():
    _, lines = follow(
        ("run_info", {"stats": {"train_lstm": 2, "table_cost": 1, "total": 3}}),
        *(started(1, "train_lstm"), started(2, "train_lstm"), started(3, "table_cost")),
        *(("job_finished", {"job_id": jobid}) for jobid in (1, 2, 3)),
    )
    assert lines == [
        "  0% Training the networks: 0 of 3 jobs",
        " 50% Training the networks: 1 of 3 jobs, under a minute left",
        "100% Scores, tables and figures: 2 of 3 jobs, under a minute left",
    ]


def test_a_job_that_names_no_cause_shows_the_end_of_its_log(tmp_path):
    (log := tmp_path / "job.log").write_text("noise\n" * 99 + "Segmentation fault\n")
    failed = "job_error", {"jobid": 1, "rule_name": "score", "log": [str(log)]}
    (error,) = follow(started(1, "score"), failed)[0].errors
    assert error == f"[score lorenz] Failed. {log} ends with:\n" + "noise\n" * 14 + "Segmentation fault"
