"""Plants that the user gives in place of a record: a model, or a measured frequency response."""
