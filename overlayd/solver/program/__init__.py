"""A convex program, and the methods that solve it."""
