"""A script that runs one command, and prints its exit status, wall time and peak memory.

    python stopwatch.py SECONDS OUTPUT COMMAND...

Linux starts a process's peak memory at that of its parent. A benchmark that has just generated a
large scenario would therefore measure itself, so each command is started from this small process.
"""

import json
import resource
import signal
import subprocess
import sys
import time


def main(patience: str, output: str, *command: str) -> None:
    with open(output, "wb") as file:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file)
        # An alarm, because waiting with a timeout polls, which would add up to 50 ms.
        signal.signal(signal.SIGALRM, lambda *_: process.kill())
        signal.setitimer(signal.ITIMER_REAL, float(patience))
        code = process.wait()
        seconds = time.perf_counter() - start
        signal.setitimer(signal.ITIMER_REAL, 0)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(json.dumps([code, seconds, peak * (1 if sys.platform == "darwin" else 1024)]))


if __name__ == "__main__":
    main(*sys.argv[1:])
