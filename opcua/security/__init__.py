"""Certificates, the trust list and user accounts."""
