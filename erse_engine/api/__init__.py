"""What users import. `erse_engine` hands these names on."""
