"""Access control. The `middleware` applies the `policy` to each caller, whose scopes come from one
of the `tokens` in the `token_store`."""
