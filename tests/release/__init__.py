"""What the releases promise their users: what the docs showed, and whatever was stored.

    promised.yaml   the options, routes, metrics and file keys in the docs of commit b28a864
    1787072/        files of format 1, plans of format 1, and journal 1, from the first release
    b28a864/        a plan of format 2, journal 2, and an emptied page, from the second
    using           how these tests run Chronicle and read its answers

The tests see Chronicle only as its users do. They pin no wording, no default and no choice of the
planner's, and nothing that is added makes them fail.

Each release's controller ran `triangle.yaml` on Open vSwitch. It moved two flows, added a third,
found a mistake in a file, made a dry run, cancelled a reroute, and queued another for the year
2100; the second release then drained the link from s1 to s2. `reroutes.json` is what its API said
of those. After a SIGTERM, `rules.json` is what `ovs-ofctl dump-flows` showed, and `journal.sql` is
a dump of its journal. `learnt-rules.json` is from a run with no configuration, and that drain.

If a test here fails, mend the code, and leave the releases' folders as they are. A promise leaves
`promised.yaml` only with an upgrade step in the changelog.
"""
