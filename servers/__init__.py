"""The servers, their folders and the local cluster."""
