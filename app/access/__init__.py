"""Who may use the server: keys, roles, the audit log, and the limits on guessing."""
