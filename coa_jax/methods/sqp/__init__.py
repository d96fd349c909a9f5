"""Local search by sequential quadratic programming. Without constraints, it is BFGS within the box."""
