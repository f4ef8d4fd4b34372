"""Tables and design-time maths."""
