"""The capacity ledger, which records what each charger could be applying, and decides which profiles may be sent."""
