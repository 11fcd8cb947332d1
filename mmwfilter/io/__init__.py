"""Files: one module per format, on top of `files`, `text`, `table` and `arrays`."""
