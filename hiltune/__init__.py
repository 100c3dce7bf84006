"""Tunes a hot/cold PID controller by experimenting on the rig."""
