"""The commands, one to a file. Each imports what it needs when it runs, to start quickly."""
