"""The operations that take the time. Each has a plain reference and faster back ends.

A weight is prepared for its back end once, at load, and its type then selects the code.
"""
