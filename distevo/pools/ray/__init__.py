"""The Ray pool. Nothing else in distevo imports Ray."""
