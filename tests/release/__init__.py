"""What release 0.1.0, commit 1787072, offers. Later releases may add to it, and never take from it.

The tests see Chronicle only as its users do: through the commands, the HTTP API, the Python API,
the files, and the switches' tables. They pin neither wording nor the planner's choices.

    inputs/     files written for these tests, which the release accepts
    recorded/   the release's own `configs/`, and what the release printed and wrote
    surface     turns today's commands, documents and Python API into facts to compare
    record      wrote `recorded/`, when run on an export of that commit

If a test here fails, mend the code. Do not edit `recorded/`, and do not record it again from later
code.
"""
