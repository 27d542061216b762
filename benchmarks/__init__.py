"""Speed, memory and cost beside other libraries. `make bench` rewrites docs/benchmarks.md."""
