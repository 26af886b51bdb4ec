"""What release 0.1.0, commit 1787072, offers. Later releases may add to it, and never take from it.

The tests see Chronicle only as its users do: through the commands, the HTTP API, the Python API,
the files, and the switches' tables. They pin neither wording nor the planner's choices.

    inputs/     files written for these tests, which the release accepts
    recorded/   the release's own `configs/`, and what the release printed and wrote
    surface     turns today's commands, documents and Python API into facts to compare
    tour        does the same for the routes and the commands of a running controller
    triangle    the network on which the release left its rules and its journal
    record      wrote `recorded/`, when run on an export of that commit

`recorded/rules.json` is what `ovs-ofctl dump-flows` showed on Open vSwitch 3.1, and `journal.sql`
is a dump of the journal, once the release's controller had been stopped with SIGTERM. By then it
had moved two flows, added a third, found a mistake in a file, made a dry run, cancelled a reroute,
and queued another for the year 2100. `reroutes.json` is what its API said of those six.

If a test here fails, mend the code. Do not edit `recorded/`, and do not record it again from later
code.
"""
