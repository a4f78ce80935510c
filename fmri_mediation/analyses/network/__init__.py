"""``--outcome all``: one result for the whole network, of a subject or of a cohort."""
