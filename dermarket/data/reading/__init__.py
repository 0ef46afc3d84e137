"""One reader for every table of prices or output: cells, then times, then series."""
