"""Stages in further processes."""

import os
from contextlib import closing
from functools import partial

import psutil
import pytest

from flows.stage_order import plan
from schemas.refusal import Refusal
from tasks.job import month_end, open_job
from tasks.stages.processes import Processes
from tasks.stages.runner import Call
from tests.support.services import eventually
from tests.support.studies import AUTO, DATE


def test_a_process_gives_the_same_result_passes_on_errors_and_may_die(undisturbed, tmp_path):
    finished = undisturbed.copy(tmp_path / "study")
    with closing(Processes()) as processes:
        processes.start(1)
        assert processes.run(os.getpid) == os.getpid()  # nothing waits for it to start
        other = eventually(lambda: (pid := processes.run(os.getpid)) != os.getpid() and pid)

        stored = plan(open_job(finished.study))
        for stage in ("fit", "ranges"):
            call = Call(open_job(finished.study, from_stage=stage), stage, AUTO, stored.for_line(AUTO))
            call.processes = processes
            outcome = call.run()
            assert outcome.state == "ran" and outcome.outputs == stored.of(stage, AUTO).outputs
        tables, positions = finished.files(), finished.files(f"{DATE}/carry_forward")
        report = Call(open_job(finished.study, from_stage="report"), "report", None, stored)
        report.processes = processes
        assert processes.any_idle and report.run().state == "ran"
        assert finished.record()["version"] == 2
        assert finished.files() == tables and finished.files(f"{DATE}/carry_forward") == positions
        assert {path.name for path in tables} <= {name.split("/")[-1] for name in finished.record()["files"]}
        with pytest.raises(Refusal, match="No valuation date"):
            processes.run(partial(month_end, None))

        assert processes.run(os.getpid) == other
        psutil.Process(other).kill()
        assert processes.run(os.getpid) == os.getpid()
