# MOVED TO rrvqm.alignment.machine
