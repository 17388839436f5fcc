"""Keys and signatures, from the `cryptography` library, which is imported only when a key is used."""
