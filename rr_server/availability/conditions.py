# MOVED TO rr_server.history.tracker
