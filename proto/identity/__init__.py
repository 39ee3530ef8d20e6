"""Who is who, and what they agreed on: certificates, grants, profiles and terms."""
