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
