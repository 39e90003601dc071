# MOVED TO rr_cli.demo.runner
