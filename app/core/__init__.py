"""What every layer uses: the clock, step functions, errors, field types, settings, logs and metrics."""
