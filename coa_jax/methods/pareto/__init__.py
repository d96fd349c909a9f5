"""The search for a front of trade-offs, which `pareto` runs."""
