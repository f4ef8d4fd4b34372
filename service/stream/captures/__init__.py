"""The calls in a packet capture: found, put in order, repaired and measured."""
