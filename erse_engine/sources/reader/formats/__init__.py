"""The reader's first stage: from the bytes of a text file, a workbook or Parquet to sheets of text cells."""
