"""`auto` for many variables, at a cost per evaluation that is linear in their number."""
