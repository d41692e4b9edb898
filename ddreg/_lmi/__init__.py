"""The linear matrix inequality that gives the gain, and its solvers. Only `program` and `backends` load picos."""
