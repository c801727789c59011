"""Alembic migrations. Installed as `erse_migrations`."""
