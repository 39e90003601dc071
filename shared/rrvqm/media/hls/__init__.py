"""HTTP Live Streaming (RFC 8216).

FFmpeg's reader hides where a playlist has a discontinuity, and cannot follow a segment whose video
has another PID or codec. So the segments are fetched here, and FFmpeg is given their bytes.
"""
