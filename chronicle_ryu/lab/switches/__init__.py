"""Running real switches in a lab: Open vSwitch and ofsoftswitch13."""
