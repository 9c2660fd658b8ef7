"""The page that says which batteries of a fleet need a look, and why."""
