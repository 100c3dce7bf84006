"""The rig file: where the controller is, its limits, and how to test it."""
