"""Checking the certificate of an encrypted input's server."""

import ssl

import certifi

from rrvqm.media.options import InputOptions

FFMPEG_SCHEMES = ("rtsps", "rtmps")
"""The encrypted protocols that FFmpeg handles itself. HTTPS is handled by `network.web`."""
ADVICE = "give its CA with --input-ca-file, or turn the check off with --insecure-input"


def context(options: InputOptions) -> ssl.SSLContext:
    """A TLS context that trusts the public authorities and the user's own."""
    if not options.verify:
        unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
        return unchecked
    checked = ssl.create_default_context(cafile=_public_authorities())
    if options.ca_file is not None:
        checked.load_verify_locations(options.ca_file)
    return checked


def ffmpeg_settings(options: InputOptions) -> dict[str, str]:
    """FFmpeg's TLS options. It takes one CA file, so the user's replaces the public ones."""
    if not options.verify:
        return {"tls_verify": "0"}
    return {"tls_verify": "1", "ca_file": str(options.ca_file or _public_authorities())}


def _public_authorities() -> str:
    return ssl.get_default_verify_paths().cafile or certifi.where()
