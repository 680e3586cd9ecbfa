"""Rare transitions, by adaptive multilevel splitting."""
