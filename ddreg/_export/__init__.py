"""A design as files for other tools. Each format builds its files in memory, so that all or none are written."""
