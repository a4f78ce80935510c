"""Pathways at each level of a moderator, and for each label of a treatment."""
