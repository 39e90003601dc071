"""One receiver's session: batches in; guidance, scores and events out."""
