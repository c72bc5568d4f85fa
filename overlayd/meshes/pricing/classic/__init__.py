"""The published mesh algorithms, as programs that neighbouring hosts run in step."""
