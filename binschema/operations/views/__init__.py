"""Views: `mappings` is what the caller holds, `reading` opens one, and `editing` sets members through it."""
