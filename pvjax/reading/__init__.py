"""From files as people save them to `Curves`: bytes, then cells, tables, labels and layouts."""
