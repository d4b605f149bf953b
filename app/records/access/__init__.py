"""Who may use the server or a charger: keys, roles, tokens, the audit log, and the limits on guessing."""
