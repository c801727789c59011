"""Noticing that runs fail, hang or stop coming, and telling people, even without a database or Prefect."""
