"""Public data sets: whose they are, fetching them from their authors, and converting them."""
