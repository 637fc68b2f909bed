import errno
import subprocess
import sys
import threading

import pytest
import shiboken6
from PySide6.QtCore import QObject

from sas_admin.ui import jobs
from sas_engine.errors import Busy, Cancelled, NoSpace, SasError
from sas_engine.progress import Phase, Progress


@pytest.fixture
def owner(qapp):
    return QObject()


def test_work_runs_on_another_thread_and_its_result_on_the_window_s(owner, qtbot):
    seen = []
    jobs.start(
        owner,
        lambda job: threading.get_ident(),
        lambda there: seen.append((there, threading.get_ident())),
        seen.append,
    )
    qtbot.waitUntil(lambda: bool(seen))
    [(there, here)] = seen
    assert there != here == threading.get_ident()


@pytest.mark.parametrize(
    ("raised", "kind"),
    [(Busy("x"), Busy), (OSError(errno.ENOSPC, "Full"), NoSpace), (KeyError("secret"), SasError)],
)
def test_any_exception_becomes_an_error_to_show(owner, qtbot, raised, kind):
    def work(job):
        raise raised

    seen = []
    jobs.start(owner, work, seen.append, seen.append)
    qtbot.waitUntil(lambda: bool(seen))
    assert type(seen[0]) is kind and "secret" not in str(seen[0])


def test_jobs_of_one_queue_run_in_order_and_others_pass_them(owner, qtbot):
    gate, order = threading.Event(), []
    jobs.start(owner, lambda job: gate.wait() and "slow", order.append, order.append, queues=["card"])
    jobs.start(owner, lambda job: "behind", order.append, order.append, queues=["card", "other"])
    jobs.start(owner, lambda job: "beside", order.append, order.append, queues=["third"])
    qtbot.waitUntil(lambda: bool(order))
    gate.set()
    qtbot.waitUntil(lambda: len(order) == 3)
    assert order == ["beside", "slow", "behind"]


def endless(job):
    while True:
        job.report(Progress(Phase.HASHING, 1, 2))


def test_cancelling_stops_work_at_its_next_report(owner, qtbot):
    seen = []
    job = jobs.start(owner, endless, seen.append, seen.append, on_progress=lambda progress: job.cancel())
    qtbot.waitUntil(lambda: bool(seen))
    assert isinstance(seen[0], Cancelled)


def test_a_program_ends_quietly_while_a_job_still_reports():
    script = """if True:
        from PySide6.QtCore import QCoreApplication
        from sas_admin.ui import jobs
        def chatter(job):
            while True:
                job.post(qt.quit)
                job.ended.wait(0.0001)
        qt = QCoreApplication()
        jobs.start(qt, chatter, print, print)
        qt.exec()
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_job_whose_owner_is_gone_stops_unheard(owner, qtbot):
    seen = []
    job = jobs.start(owner, endless, seen.append, seen.append)
    shiboken6.delete(owner)
    qtbot.waitUntil(lambda: job not in jobs.running())
    assert seen == []
