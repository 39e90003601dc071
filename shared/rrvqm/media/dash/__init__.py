"""MPEG-DASH (ISO/IEC 23009-1). A manifest is turned into playlists, which `hls` then plays.

The `ffmpeg` command is not used. At the live edge its DASH reader asks for a missing segment
hundreds of times a second, and repeats or skips segments.
"""
