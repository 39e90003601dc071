# MOVED TO rrvqm.alignment.delay.frame_fit
