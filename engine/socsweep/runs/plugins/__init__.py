"""Users' estimators: finding their classes, and running them."""
