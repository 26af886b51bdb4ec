"""The kinds of switch: what each can be asked, and the messages that make it flip.

scheduled  OpenFlow 1.5 scheduled bundles, as the specification has them
ext340     ofsoftswitch13's scheduled bundles, over OpenFlow 1.3
untimed    plain bundles or bare flow-mods, fired by the controller
"""

from chronicle_ryu.openflow.kinds.base import Kind
from chronicle_ryu.openflow.kinds.ext340 import Ext340, Ext340Multi
from chronicle_ryu.openflow.kinds.scheduled import Scheduled
from chronicle_ryu.openflow.kinds.untimed import Bundles, FlowMods

__all__ = ["Bundles", "Ext340", "Ext340Multi", "FlowMods", "Kind", "Scheduled"]
