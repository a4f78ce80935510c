"""What is not signal: censored frames, filters, responses of the wrong shape, and the noise's spectrum."""
