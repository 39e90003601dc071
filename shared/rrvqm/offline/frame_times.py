# MOVED TO rrvqm.offline.decoded_video
