"""What figures share, and the figures of the pathways themselves. matplotlib is imported only when one is drawn."""
