"""The method that chooses among the others. See docs/reference/auto.md."""
