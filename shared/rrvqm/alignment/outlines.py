# MOVED TO rrvqm.alignment.geometry.search
