"""What all stages of the reader share: a sheet of text cells, and the dates, numbers and headings in them."""
