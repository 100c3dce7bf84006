"""The stored campaigns, runs and samples."""
