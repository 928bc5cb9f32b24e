"""Each module is a command: `python -m benchmarks.<name>`. docs/benchmarks.md has the results."""
