"""One file for each public call, and the results that they return."""
