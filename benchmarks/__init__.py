"""Timings beside peers. ``make bench`` runs them all and rewrites book/benchmarks.json."""
