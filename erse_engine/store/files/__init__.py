"""The database as files: the lock, disk space, damage, upgrades and publishing."""
