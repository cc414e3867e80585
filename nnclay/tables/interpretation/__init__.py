"""From a Grid to a Table: where the header is, and what each column means."""
