"""One calibration study: error rates, power and coverage of every kind of effect, where the truth is known."""
