"""Local refinement of the best point, inside the box and the budget."""
