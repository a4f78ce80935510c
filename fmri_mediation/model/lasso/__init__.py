"""Pathway Lasso on the model's rows: what it selects, its refits, and how well its selections replicate."""
