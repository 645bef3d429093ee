"""Distributed vectors: inner product, solvers, bases, collective errors."""
