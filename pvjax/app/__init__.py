"""The local page of `pvjax app`. It reads, fits and draws only by calling the other layers."""
