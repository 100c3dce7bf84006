"""The procedure on a rig: experiments, the guard and the runner."""
