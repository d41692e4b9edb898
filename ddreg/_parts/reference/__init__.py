"""The path from the set point to the loop, and what keeps it within the limits."""
