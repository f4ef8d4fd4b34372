"""The websocket connection loop, with its admission, limits and messages."""
