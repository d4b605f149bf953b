"""What operators and drivers ask for and are told: set-up, commands, status, bills, notices and upkeep."""
