# MOVED TO rrvqm.session
