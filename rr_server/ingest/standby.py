# MOVED TO rr_server.ingest.endpoint
