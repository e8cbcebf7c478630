"""The built-in structures. Other packages know them only through `Structure`."""
