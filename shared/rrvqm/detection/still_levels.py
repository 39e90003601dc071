# MOVED TO rrvqm.stills.difference
