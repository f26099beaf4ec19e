"""Applications: each builds an instance from a user's data, and explains its certificate.

A folder's `declaration.py` states its options, and one line of `sdpcli/problems.py` lists it. The command
line reads every declaration to print its help, so these and each `__init__.py` import no numerical library.
"""
