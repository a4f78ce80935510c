"""Named hypotheses: one pathway, a sum or a difference of pathways, or a chain."""
