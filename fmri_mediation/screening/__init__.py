"""Which rows, runs and signals can enter a model. Readers and the model both ask."""
