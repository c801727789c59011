"""The `erse` commands, each in a module named after it.

A command imports what it needs when it is called, so that the quick ones stay quick.
"""
