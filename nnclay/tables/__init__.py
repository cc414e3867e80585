"""Reading and writing the tables that laboratories send."""
