"""From a specification and the identified plants to a design."""
