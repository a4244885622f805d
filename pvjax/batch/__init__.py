"""What a laboratory asks of a table of fits: statistics by sample, hysteresis and series."""
