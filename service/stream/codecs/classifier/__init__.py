"""The one classifier of payloads: what each RTP packet of a stream holds."""
