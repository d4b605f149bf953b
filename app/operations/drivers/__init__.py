"""What a driver may see and change, with no account."""
