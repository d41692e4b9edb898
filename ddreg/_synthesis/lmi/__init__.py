"""The linear matrix inequality that gives the gain, and its solvers. picos loads only when one is built."""
