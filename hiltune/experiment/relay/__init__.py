"""The relay test that identifies a rig, in manual mode or through the set point."""
