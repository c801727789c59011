"""Returns from a query on a database of the user, which the query leaves as it was."""
