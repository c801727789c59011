"""Covariance estimators: arrays in, estimate out."""
