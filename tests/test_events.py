import subprocess
import sys

PROGRAM = """
import eventlet
from chronicle_ryu.events import Announcer

class Sender:
    stuck, taken = eventlet.Event(), []
    def get_observers(self, event, state):
        return ["stuck", "quick"]
    def send_event(self, name, event):
        self.stuck.wait() if name == "stuck" else self.taken.append(event)

announcer = Announcer(Sender())
for event in range(3):
    announcer.announce(event)
eventlet.sleep(0.01)
print(Sender.taken)
"""


def test_an_application_that_takes_no_events_holds_up_no_other():
    command = [sys.executable, "-Wignore", "-c", PROGRAM]
    assert subprocess.check_output(command, text=True) == "[0, 1, 2]\n"
