"""ofsoftswitch13 with the EXT-340 extension: the paper's switch."""

from chronicle_ryu.openflow.kinds.scheduled import Scheduled
from chronicle_ryu.openflow.messages import BundleFlag


class Ext340(Scheduled):
    """The master branch of ofsoftswitch13 with EXT-340, which holds one scheduled commit.

    A second scheduled commit silently replaces the first, and a discard of any bundle cancels it.
    """

    name = "ext340"
    flags = BundleFlag.NONE  # with any other, a commit runs at once or never
    ids: range = range(5)  # all that the multibundle branch survives
    most_pending = 1
    needs_nudging = True  # idle, it is up to a second late

    @property
    def atomic(self) -> bool:
        """It forwards no packet while it applies a bundle, whatever the flags."""
        return True


class Ext340Multi(Ext340):
    """The multibundle branch of ofsoftswitch13 with EXT-340, which holds five scheduled commits."""

    name = "ext340-multi"
    most_pending = 5
