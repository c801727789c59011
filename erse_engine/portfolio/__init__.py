"""From a covariance estimate to holdings and trades."""
