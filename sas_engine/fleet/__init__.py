"""Records of a company's cards: the inventory and the audit log."""
