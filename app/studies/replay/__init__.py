"""Past sessions under each strategy, and what each would have cost."""
