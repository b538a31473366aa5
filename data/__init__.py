"""The demo study, and the simulators that tests and benchmarks share."""
