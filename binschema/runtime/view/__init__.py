"""What a view's generated functions call: records and arrays that are read piece by piece."""
