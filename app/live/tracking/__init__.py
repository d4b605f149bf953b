"""Following a power setpoint live. It runs in the dispatcher, so it never waits for a worker."""
