"""Playing a reply that arrives late, without breaking its words."""
