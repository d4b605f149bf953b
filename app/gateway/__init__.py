"""The OCPP server: chargers' WebSockets. OCPP's wire formats end here."""
