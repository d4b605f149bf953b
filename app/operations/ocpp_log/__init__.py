"""The log of OCPP messages."""
