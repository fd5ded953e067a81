"""`fit` and `Fit`: likelihoods, their search, and intervals. Internal."""
