"""The operations that take the time. Each has a plain reference and faster back ends.

A weight is prepared for its back end once, at load, and its type then selects the code. That is
the only way in which a back end is chosen, and no caller of an operation needs to know the outcome.
"""
