"""The built-in kinds of cost that a model may list under `costs`."""
