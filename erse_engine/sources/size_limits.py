"""The largest input that the engine takes."""

MAX_FILE_BYTES = 256 * 2**20
# The library's monthly files are a few MiB at most.
MAX_DOWNLOAD_BYTES = 64 * 2**20
# Also bounds the contents of an xlsx or Parquet file.
MAX_UNZIPPED_BYTES = 512 * 2**20
MAX_ASSETS = 25_000
MAX_MONTHS = 3_600
MAX_ROWS = 5_000_000
MAX_CELLS = 30_000_000
