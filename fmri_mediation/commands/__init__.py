"""Each command, from its checked settings: read, analyse, and publish."""
