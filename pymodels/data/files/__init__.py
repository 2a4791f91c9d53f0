"""The layer under every reader: bytes to text, text to a table, cells to numbers and dates."""
