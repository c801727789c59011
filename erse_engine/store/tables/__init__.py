"""Loading and saving rows, with a module for each subject. `store/schema.py` declares the tables."""
