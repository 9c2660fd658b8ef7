"""Tables to sound logs."""
