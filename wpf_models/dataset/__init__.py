"""What is to be forecast, and the arrays that models read."""
