# MOVED TO rr_server.alerting.correlator
