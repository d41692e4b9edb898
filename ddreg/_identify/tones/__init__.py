"""Finding the sinusoids in a record that its inputs do not explain."""
