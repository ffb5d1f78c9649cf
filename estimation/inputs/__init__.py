"""From what a caller gives to one record of observations and one of options."""
