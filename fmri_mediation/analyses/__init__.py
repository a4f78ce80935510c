"""From Samples, or from Results, to a Result."""
