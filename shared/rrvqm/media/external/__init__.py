"""Receiving SRT and RIST with the `ffmpeg` command, because PyAV's own FFmpeg has neither.

`ffmpeg` passes the bytes on without demultiplexing them. So programmes, sound and lost packets are
found just as they are over UDP.
"""
