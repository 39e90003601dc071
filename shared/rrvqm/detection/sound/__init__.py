# MOVED TO rrvqm.sound
