"""The types that ingest, the store, alerts, delivery and the API share.

They hold values and do no I/O. The pydantic models are also the REST API's schemas, so their
class names and fields are public, and their docstrings appear in the OpenAPI document.
"""
