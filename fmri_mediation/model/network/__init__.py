"""The whole network: every region is the outcome in turn, with all the others as its mediators.

With P as the inverse of the regions' covariance beyond the treatment, b from region j to region k is
-P[j, k] / P[k, k]. So one matrix holds every b. A region's total effect is its a, and its direct effect is that less
the sum of a × b over the others. Arrays of shape (K, K) have one row a mediator, and one column an outcome.
"""
