"""The result table, its saved formats, and checkpoints."""
