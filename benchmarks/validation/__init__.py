"""Each published figure beside ours. `python -m benchmarks.validation` rewrites docs/validation.md."""
