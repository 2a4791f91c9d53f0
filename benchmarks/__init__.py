"""Speed as ratios to peers. Each `bench_*.py` has a `run()` that yields rows and notes."""
