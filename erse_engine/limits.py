"""The largest input that the engine takes."""

MAX_FILE_BYTES = 256 * 2**20
