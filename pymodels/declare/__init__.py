"""What a plugin author writes against, and its translation into tapes."""
