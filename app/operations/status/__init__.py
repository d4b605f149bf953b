"""How a site and its sessions stand now, read from the ledger and the latest plan."""
