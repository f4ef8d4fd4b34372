"""The frame processors. They have no sockets and read no clock."""
