"""What every layer builds on: tree nodes, value paths, source text, the scanner and the recursion guard."""
