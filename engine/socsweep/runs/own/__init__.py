"""Users' own estimators: finding their classes, and running them."""
