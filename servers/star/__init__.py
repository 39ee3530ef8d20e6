"""The processes of the star: its researcher, and the hosts of its parties."""
