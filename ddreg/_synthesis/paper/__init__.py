"""The paper in its own coordinates: its matrices, the conditions of its theorem, and the certificate."""
