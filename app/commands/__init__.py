"""What operators ask of chargers, in words that are the same for every OCPP version."""
