"""One module a command: an experiment in, tables out."""
