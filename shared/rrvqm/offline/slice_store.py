# MOVED TO rrvqm.offline.aligned_pass
