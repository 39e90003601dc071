# MOVED TO rrvqm.session.receiver
