"""The ways to price a batch of contracts, behind one interface."""
