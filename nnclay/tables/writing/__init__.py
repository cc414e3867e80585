"""Writing tables as CSV, xlsx or Parquet."""
