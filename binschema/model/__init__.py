"""The struct model that every language is lowered to, and the passes that check and complete it."""
