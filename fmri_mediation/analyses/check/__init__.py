"""``check``: one analysis again, under other reasonable choices."""
