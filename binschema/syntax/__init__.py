"""Source text, places in it, and the scanner that every language's parser is written on."""
