import subprocess
import sys

# In a process of its own, since the controller runs with eventlet's patches.
KILLED_WHILE_IT_IS_SENT_A_JOB = """
import eventlet
eventlet.monkey_patch()
import functools, os, signal
from chronicle_ryu.controller.runtime.offload import Worker

worker = Worker()
pid = worker.outcome(os.getpid)
os.kill(pid, signal.SIGSTOP)
eventlet.spawn_after(0.1, os.kill, pid, signal.SIGKILL)
large = functools.partial(len, bytes(10_000_000))
print(worker.outcome(large))
print(worker.outcome(large))
worker.stop()
"""


def test_a_worker_that_dies_while_it_is_sent_a_job_fails_that_job_and_no_other():
    argv = [sys.executable, "-W", "ignore", "-c", KILLED_WHILE_IT_IS_SENT_A_JOB]
    result = subprocess.run(argv, capture_output=True, text=True, timeout=30, check=True)
    assert result.stdout.splitlines() == ["the planner's process ended unexpectedly", "10000000"]
    assert result.stderr == ""


POOL = """
import eventlet
eventlet.monkey_patch()
import os, signal
from chronicle_ryu.controller.runtime.offload import Workers
from chronicle_ryu.controller.tasks import Job

def job(work, seconds=60, urgent=False):
    return Job(work, int(seconds * 10**9), urgent)

workers = Workers()
workers.start()
for_ever = job(signal.pause)
"""


def output_of(script):
    argv = [sys.executable, "-W", "ignore", "-c", f"{POOL}{script}\nworkers.stop()"]
    return subprocess.run(argv, capture_output=True, text=True, timeout=60, check=True).stdout


def test_a_worker_that_hangs_is_replaced_and_its_job_is_done():
    script = """
stopped = workers.outcome(job(os.getpid, urgent=True))
os.kill(stopped, signal.SIGSTOP)
pid = workers.outcome(job(os.getpid, seconds=0.3, urgent=True))
print(isinstance(pid, int) and pid != stopped)
print(os.path.exists(f"/proc/{stopped}"))
"""
    assert output_of(script).split() == ["True", "False"]


def test_no_job_waits_for_a_long_one_and_an_abandoned_one_is_stopped():
    script = """
first = workers.outcome(job(os.getpid))
running = eventlet.spawn(workers.outcome, for_ever)
eventlet.sleep(0)
print(*(workers.outcome(job(os.getpid, urgent=urgent)) != first for urgent in (True, False)))
for_ever.abandoned = True
running.wait()
print(os.path.exists(f"/proc/{first}"))
"""
    assert output_of(script).split() == ["True", "True", "False"]
