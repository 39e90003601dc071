"""How the server reaches Redis, or runs its own. What is kept there belongs to each feature."""
