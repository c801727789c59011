"""The alert rules, the diagnostics that they judge, and the episodes and messages that follow."""
