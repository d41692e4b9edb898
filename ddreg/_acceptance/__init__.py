"""The last word on a finished controller: whether its margin is enough, and whether a fresh record bears it out."""
