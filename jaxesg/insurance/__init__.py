"""Contracts, assets, management rules, projection and valuation."""
