"""The experiment that identifies a rig: a relay test that begins with the warm-up."""
