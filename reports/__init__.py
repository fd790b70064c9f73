"""Tables, figures and pages, made from result Parquet through DuckDB."""
