"""One curve in, one outcome out: framing, search, refinement and errors, in pure JAX."""
