"""`fit`, `fit_to_file`, `fit_traceable` and `simulate`: options, and the order of the steps."""
