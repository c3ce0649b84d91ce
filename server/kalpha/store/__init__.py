"""What is kept in SQL. The schema changes only through `migrations/`."""
