"""The reader's second stage: finding the table of returns in a sheet, and its dates, assets and numbers."""
