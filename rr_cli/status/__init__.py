"""What `rrvqm status` makes of a server's answers, and how it prints that."""
