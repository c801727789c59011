"""One month of a mandate: from a covariance estimate, the limits and the holdings to the targets."""
