"""What power costs a site: rates, uploaded prices and demand charges."""
