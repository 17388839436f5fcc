"""Random `.ksy` schemas, held to what Kaitai Struct's compiler refuses and to what its Python parsers read."""
