"""Linear systems as bare arrays: their algebra, their responses, Riccati equations and least squares."""
