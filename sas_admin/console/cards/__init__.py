"""The Cards page: the cards at hand, above the inventory."""
