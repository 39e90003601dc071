# MOVED TO rrvqm.sound.matching
