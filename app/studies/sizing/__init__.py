"""Sizing: how a site that is not yet built would cope with sampled demand."""
