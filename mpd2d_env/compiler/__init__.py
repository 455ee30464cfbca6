"""This package compiles the model, caches it, and runs it on several threads.

Nothing here knows the model or changes a result.
"""
