"""MPEG transport streams: finding one programme's video, and following it when it changes.

FFmpeg's demuxer fixes the streams when it opens, and PyAV shows no programmes. So the tables are
read here, and FFmpeg is given one video at a time.
"""
