"""What a result says of itself: its facts, steps and notes, and the names of its files and columns."""
