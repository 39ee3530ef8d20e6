"""The wire: messages, array codec, channels and certificates."""
