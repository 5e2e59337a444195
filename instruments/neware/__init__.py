"""Neware's BTS 8 over the network: its protocol, its step files, and following a test that it runs."""
