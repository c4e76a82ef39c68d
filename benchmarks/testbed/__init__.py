"""Hosts in network namespaces of their own, for the benchmarks and the slow tests."""
