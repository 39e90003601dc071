"""`rrvqm agent run`.

`file` reads a head-end's entries, and has `entry_flags` check each as its command would. `process`
runs them and answers `signals`, and `check` only reports on them.
"""
