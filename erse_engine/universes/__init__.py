"""What is computed for a stored universe: its estimators' months, and the risk of any weights."""
