"""What carries a lab's frames: emulated links, traffic, and the built-in switch."""
