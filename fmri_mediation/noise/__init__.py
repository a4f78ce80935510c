"""The noise of series in time: its spectrum, filters, and what each equation holds fixed."""
