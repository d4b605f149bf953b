"""Chargers' sockets. OCPP's wire formats end here."""
