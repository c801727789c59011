"""The risk of any portfolio in the next month, from its own past returns."""
