# MOVED TO rr_server.access.middleware
