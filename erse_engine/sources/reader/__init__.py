"""Reading files of returns and holdings, as people really save them.

`returns_reader` takes a file through three stages: `formats` (bytes to sheets of text cells), `tables` (sheets to
dated numbers) and `values` (dated numbers to monthly returns in decimals). `holdings` shares the first stage.
vocabulary.toml lists the headings and codes that the reader knows.
"""
