"""Arithmetic that is written once, in Python, and recorded as a program which is then printed as Python or as C.

`values` has the expressions, `code` records statements, and `python` compiles them. The C printer is in `_export`.
"""
