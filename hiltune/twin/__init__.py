"""The model fitted to a rig: simulate, fit, plan."""
