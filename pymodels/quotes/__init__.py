"""Option quotes as they trade: their instants, their forwards, and which of them are sound."""
