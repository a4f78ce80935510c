"""From series to findings, on arrays alone: estimates, tests, selection and replicability."""
