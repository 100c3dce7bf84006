"""A simulated bath and controller, served over Modbus."""
