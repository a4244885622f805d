"""Proofs that no parameters in a box fit a curve better than a bound."""
