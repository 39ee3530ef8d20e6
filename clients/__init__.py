"""The client library and the file readers."""
