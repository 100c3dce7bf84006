"""The parts of the soak: its cases, its processes and its verdicts."""
