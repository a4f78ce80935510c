"""One reader for each kind of input. Each turns files or objects into Samples, and fits nothing."""
