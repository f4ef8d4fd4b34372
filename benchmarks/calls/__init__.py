"""Real calls on loopback: two baresip phones, Kamailio and the relay."""
