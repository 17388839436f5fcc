"""The one struct model that every language lowers to, and the passes that check and complete it."""
