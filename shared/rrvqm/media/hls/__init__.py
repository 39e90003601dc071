"""HTTP Live Streaming (RFC 8216).

FFmpeg's own HLS reader hides a playlist's discontinuities, and cannot follow the video to another
PID or codec. So the segments are fetched here, and FFmpeg is given their bytes.
DASH is played by the same code, from the playlists that `dash` makes of a manifest.
"""
